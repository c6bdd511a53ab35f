// Says whether the outputs match the edits, and how a write is getting on.

import { percent } from "./list.js";

const ONE = {
  current: "The output matches the edits",
  stale: "The output does not match the edits",
  missing: "The output is not written yet",
  foreign: "The output there is not from these edits",
};

export function renderOutput({ outputs, writing, share, waiting, lines, errors }, isSaved) {
  const matching = isSaved ? outputs.filter((output) => output === "current").length : 0;
  let state = matching === outputs.length ? "current" : "stale";
  let text = state === "current" ? `All ${matching} outputs match the edits` : `${matching} of ${outputs.length} outputs match the edits`;
  if (outputs.length === 1) text = ONE[outputs[0] === "current" ? state : outputs[0]];
  if (writing) [state, text] = ["writing", `Writing ${writing}… ${percent(share)}${waiting ? `, then ${waiting} more` : ""}`];
  const badge = document.getElementById("output");
  badge.className = state;
  if (badge.textContent !== text) badge.textContent = text;
  // What a write reported is shown only while it is still true of the edits.
  const told = errors.length ? errors : state === "current" ? lines : [];
  const result = document.getElementById("written");
  result.classList.toggle("failed", errors.length > 0);
  if (result.textContent !== told.join("\n")) result.textContent = told.join("\n");
}
