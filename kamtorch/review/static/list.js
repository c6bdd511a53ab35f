// The list of events, its orders, and the count of what is left to do.

import { clock } from "./canvas.js";

// The rest is called music when no undecided event is this likely. Of those that a live choir
// had left by then, one in twenty was surely a noise.
const MUSIC_BELOW = 0.3;
export const LIKELY_FROM = 0.8; // the undecided events that can be accepted apart from the rest
const SIGNS = { undecided: "?", accepted: "✓", rejected: "✕" };
const byId = (id) => document.getElementById(id);

const byTime = (a, b) => a.take - b.take || a.start - b.start;
export const ORDERS = {
  time: byTime,
  // A region from a list has no confidence, but somebody has marked it.
  likely: (a, b) => (b.confidence ?? 1) - (a.confidence ?? 1) || byTime(a, b),
  worst: (a, b) => (b.audibility ?? -999) - (a.audibility ?? -999) || byTime(a, b),
};

export const percent = (share) => `${Math.round(100 * share)}%`;
export const decibels = (level) => `${Math.round(level)} dB`.replace("-", "−");
const toolOf = ({ tool, chosen_tool }) => (tool === "auto" && chosen_tool) || tool;

export function nameOf({ label, kind }) {
  return label || (kind && kind !== "unknown" ? kind : "noise");
}

export function renderList(events, selected, isEvening) {
  const rows = events.map((event) => {
    const { id, take, state, by, start, confidence, audibility } = event;
    const row = Object.assign(document.createElement("li"), { className: state });
    row.dataset.id = id;
    row.classList.toggle("proposed", state !== "undecided" && !["user", "bulk"].includes(by));
    row.setAttribute("aria-current", id === selected);
    const cells = [
      SIGNS[state],
      `${isEvening ? `${take + 1} · ` : ""}${clock(start, 1)}`,
      `${nameOf(event)}${by === "profile" ? " (new)" : ""}`,
      confidence == null ? "" : percent(confidence),
      audibility == null ? "" : decibels(audibility),
      toolOf(event),
    ];
    row.append(...cells.map((text) => Object.assign(document.createElement("span"), { textContent: text })));
    row.firstChild.title = state;
    row.lastChild.title = toolOf(event);
    return row;
  });
  byId("list").replaceChildren(...rows);
}

export function renderProfile(profile, found = [], doubted = []) {
  if (!profile) return;
  const { decisions, file } = profile;
  const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
  byId("profile").textContent = [
    decisions ? `Learned from ${counted(decisions, "decision")}${file ? `, saved in ${file}` : ""}.` : "Each decision ranks the rest again.",
    found.length ? `${counted(found.length, "new find")}.` : "",
    doubted.length ? `${counted(doubted.length, "sure event")} now in doubt.` : "",
  ].join(" ");
}

export function renderTally(events) {
  const [undecided, accepted, rejected] = Object.keys(SIGNS).map((name) => events.filter(({ state }) => state === name));
  byId("undecided").textContent = undecided.length ? `${undecided.length} undecided` : "Nothing is undecided";
  byId("decided").textContent = `${accepted.length} accepted, ${rejected.length} rejected`;
  byId("rest").hidden = byId("next").hidden = !undecided.length;
  const chances = undecided.map(({ confidence }) => confidence ?? 1);
  const isMusic = chances.every((chance) => chance < MUSIC_BELOW);
  const expected = Math.max(Math.round(chances.reduce((sum, chance) => sum + chance, 0)), 1);
  const likely = undecided.filter(({ confidence }) => confidence >= LIKELY_FROM).length;
  byId("likely").hidden = !likely || likely === undecided.length;
  byId("likely").textContent = `Accept the ${likely} at ${percent(LIKELY_FROM)} or more`;
  byId("rest").classList.toggle("music", isMusic);
  byId("advice").textContent = isMusic
    ? `The rest is probably music: none is above ${percent(Math.max(...chances))}.`
    : `About ${expected} of them may be ${expected === 1 ? "a noise" : "noises"}.`;
}
