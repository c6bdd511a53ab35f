// The page: what is selected, what each key and button does, and the watch on the server.

import { SHORTEST, Spectrogram, clamp, clock } from "./canvas.js";
import { Edits } from "./edits.js";
import { LIKELY_FROM, ORDERS, nameOf, percent, renderList, renderProfile, renderTally } from "./list.js";
import { renderOutput } from "./output.js";
import { Player } from "./player.js";
import { Previews } from "./preview.js";
import { StoppedError, ask } from "./server.js";

const NUDGE = 0.02; // seconds
const THIRD = 2 ** (1 / 3); // of an octave
const STRENGTH_STEP = 0.05;
const MATCHES = ["borrow", "borrow:2", "borrow:3"]; // the best three passages to borrow
const WATCH = 400; // milliseconds between two looks at the server
const byId = (id) => document.getElementById(id);

const state = await ask("state").catch((error) => {
  byId("stopped").hidden = false;
  throw error;
});
const { takes } = state;
const edits = new Edits(state, { onChange: changed, onStatus: saved, onFailure: notSaved });
const player = new Player();
const previews = new Previews(edits, previewed);
const picture = new Spectrogram(byId("spectrogram"), byId("overview"), state.tiles, player, {
  onSelect: select,
  onShape: (id, shape) => change(edits.get(id), shape),
  onDraw: add,
});
let { status } = state;
let selected;
let putOff = []; // the ids of the events that were passed over, the latest last
let order = "time";
let lastHeard = "after";
let rankings = 0; // that are wanted; one at a time serves all that were wanted before it began

const current = () => edits.get(selected);
const listed = () => edits.all.sort(ORDERS[order]);

// Showing

function tell(text, hasFailed = false) {
  byId("status").textContent = text;
  byId("status").classList.toggle("failed", hasFailed);
}

// Options are changed only where they differ, since that would close a menu that is open.
function offer(menu, values, title = (value) => value) {
  if (menu.length !== values.length) menu.length = values.length;
  values.forEach((value, n) => {
    if (menu[n].value !== value || menu[n].text !== title(value)) Object.assign(menu[n], { value, text: title(value) });
  });
}

function render() {
  const { all, undecided } = edits;
  const { name, views } = takes[picture.take];
  byId("name").textContent = name;
  document.title = `${name} · kamtorch review`;
  const countIn = (number) => undecided.filter(({ take }) => take === number).length;
  offer(byId("take"), takes.map(({ name }, n) => `${n + 1} · ${name}: ${countIn(n)} undecided`));
  byId("take").selectedIndex = picture.take;
  offer(byId("view"), views);
  Object.assign(byId("view"), { hidden: views.length === 1, selectedIndex: picture.view });
  for (const button of document.querySelectorAll("[data-order]")) button.setAttribute("aria-pressed", button.dataset.order === order);
  renderList(listed(), selected, takes.length > 1);
  renderTally(all);
  renderOutput(status, edits.isSaved);
  Object.assign(picture, { events: all.filter(({ take }) => take === picture.take), selected });
  previews.want(current(), picture.view);
  renderEvent();
}

function renderEvent() {
  const event = current();
  const { clip, error } = previews;
  if (!event) player.stop();
  byId("event").hidden = !event;
  byId("hint").hidden = Boolean(event);
  for (const button of document.querySelectorAll(".players button")) {
    button.setAttribute("aria-pressed", button.dataset.do === player.playing);
  }
  picture.draw();
  if (!event) return;
  const { start, end, low, high, tool, chosen_tool } = event;
  const band = high ? `From ${Math.round(low ?? 0)} to ${Math.round(high)} Hz.` : low ? `Above ${Math.round(low)} Hz.` : "";
  byId("title").textContent = nameOf(event);
  byId("facts").textContent = `${clock(start)} to ${clock(end)}`;
  byId("band").textContent = band;
  byId("accept").setAttribute("aria-pressed", event.state === "accepted");
  byId("reject").setAttribute("aria-pressed", event.state === "rejected");
  const title = (name) => (name === "auto" && chosen_tool ? `auto: ${chosen_tool}` : name);
  const matches = tool.startsWith("borrow") ? MATCHES : [];
  offer(byId("tool"), [...new Set([...state.tools.flatMap((name) => (name === "borrow" ? [name, ...matches] : name)), tool])], title);
  byId("tool").value = tool;
  // A check may have weakened the repair, and the slider shows what is heard.
  byId("strength").value = (clip ?? event).strength;
  byId("share").value = percent((clip ?? event).strength);
  byId("event").classList.toggle("busy", !clip && !error);
  byId("achieved").textContent = clip ? clip.achieved : error ? "" : "Repairing…";
  byId("note").textContent = error ? error.message : clip?.note || event.note;
  byId("note").className = error ? "failed" : "note";
}

function previewed() {
  const { clip } = previews;
  document.querySelectorAll("#event img").forEach((image, n) => (clip ? (image.src = clip.pictures[n]) : image.removeAttribute("src")));
  if (clip) player.load(clip);
  else player.unload();
  const event = current();
  if (clip && event.tool === "auto" && ![event.chosen_tool, "auto"].includes(clip.tool)) edits.amend({ ...event, chosen_tool: clip.tool });
  renderEvent();
}

// Saving, writing, and the server

function changed() {
  tell("Saving…");
  render();
}

function saved(latest) {
  if (edits.isSaved) tell(`Saved in ${takes[picture.take].sidecar}`);
  showStatus(latest);
  if (state.profile) rank();
}

async function rank() {
  if (rankings++) return;
  byId("profile").classList.add("busy");
  while (rankings) {
    const served = rankings;
    try {
      const { profile, found, doubted, status: latest } = await edits.rank(() => selected);
      renderProfile(profile, found, doubted);
      showStatus(latest);
      render();
      if (order === "likely" || found.length) revealRow();
    } catch (error) {
      if (!(error instanceof StoppedError)) tell(`The profile did not learn this: ${error.message}`, true);
    }
    rankings -= served;
  }
  byId("profile").classList.remove("busy");
}

function notSaved(error) {
  tell(`Your last edit was not saved, and is taken back: ${error.message}`, true);
  if (error instanceof StoppedError) block(true);
  byId("late").hidden = !edits.isBlocked;
  render();
}

function showStatus(latest) {
  if (latest.revision >= edits.revision) status = latest;
  renderOutput(status, edits.isSaved);
}

function block(isBlocked) {
  if (isBlocked === edits.isBlocked) return;
  edits.isBlocked = isBlocked;
  byId("stopped").hidden = !isBlocked;
  for (const control of document.querySelectorAll(".editing")) control.disabled = isBlocked;
  if (isBlocked) return;
  byId("late").hidden = true;
  previews.retry();
  picture.retry();
}

// A lost connection, such as a tunnel's, may come back; the page then goes on.
async function watch() {
  try {
    const latest = await ask("status");
    await edits.saved();
    if (latest.revision > edits.revision) await takeOverEdits();
    block(false);
    showStatus(latest);
  } catch (error) {
    if (error instanceof StoppedError) block(true);
    else tell(error.message, true);
  }
  setTimeout(watch, WATCH);
}

// Another page has changed them.
async function takeOverEdits() {
  const latest = await ask("state");
  if (!edits.isSaved) return;
  edits.reset(latest);
  [edits.past, edits.future] = [[], []];
  render();
}

async function write() {
  if (edits.isBlocked) return;
  await edits.saved();
  try {
    const { outputs, writing } = await ask("status");
    // An output looks foreign for a moment as the page finishes it, so the write itself decides.
    const foreign = takes.filter(({ name }, n) => outputs[n] === "foreign" && name !== writing);
    const replace = foreign.length > 0 && (await mayReplace(foreign));
    if (replace || foreign.length < takes.length) showStatus(await ask("write", { replace }));
  } catch (error) {
    tell(`Nothing was written: ${error.message}`, true);
  }
}

function mayReplace(foreign) {
  const dialog = byId("replace");
  byId("foreign").textContent = `Replace ${foreign.map(({ output }) => output).join(", ")}?`;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "replace")));
}

// Moving about

function select(id, shouldReveal = true) {
  selected = id;
  const event = current();
  if (event && event.take !== picture.take) picture.open(event.take, takes[event.take]);
  if (event && shouldReveal) picture.reveal(event);
  render();
  revealRow();
}

function revealRow() {
  document.querySelector("[aria-current=true]")?.scrollIntoView({ block: "nearest" });
}

// The ends of the list are joined, so that after a new order every event is still ahead.
function step(by) {
  const events = listed();
  const place = events.findIndex(({ id }) => id === selected);
  const inView = events.find(({ take, end }) => take === picture.take && end > picture.start);
  const next = place < 0 ? (inView ?? events[0]) : events.at((place + by) % events.length);
  if (next) select(next.id);
}

// The likeliest. One that is left undecided comes again only after all the others.
function nextUndecided() {
  if (current()?.state === "undecided") putOff = [...putOff.filter((id) => id !== selected), selected];
  const [next] = edits.undecided.sort((a, b) => putOff.indexOf(a.id) - putOff.indexOf(b.id) || ORDERS.likely(a, b));
  if (next) select(next.id);
}

function showTake(number) {
  picture.open(number % takes.length, takes[number % takes.length]);
  const own = listed().filter(({ take }) => take === picture.take);
  select((own.find(({ state }) => state === "undecided") ?? own[0])?.id);
}

function showView(view) {
  picture.view = view % picture.state.views.length;
  render();
}

function sort(name) {
  order = name;
  select(selected, false);
}

function hear(name) {
  if (player.playing === name || !current()) player.stop();
  else player.play((lastHeard = name));
  renderEvent();
}

// Editing

function change(event, fields) {
  // `auto` chooses again for a moved event, and the preview brings its choice.
  const isMoved = ["start", "end", "low", "high"].some((name) => name in fields);
  if (event) edits.commit([{ ...event, ...fields, ...(isMoved && { chosen_tool: "" }), by: "user" }]);
}

// A drawn event takes the place of the undecided ones that lie wholly within its time.
function add(shape) {
  const event = { id: crypto.randomUUID(), take: picture.take, state: "accepted", by: "user", ...shape };
  const covered = edits.undecided.filter(({ take, start, end }) => take === event.take && start >= event.start && end <= event.end);
  const deleted = covered.map((other) => ({ ...other, state: "deleted", by: "user" }));
  edits.commit([{ strength: 1, tool: "auto", label: "", note: "", ...event }, ...deleted]);
  if (edits.get(event.id)) select(event.id);
}

function remove() {
  if (!current() || edits.isBlocked) return;
  const events = listed();
  const place = events.indexOf(current());
  change(current(), { state: "deleted" });
  select((events[place + 1] ?? events[place - 1])?.id);
}

// Nobody has heard these repairs, so they count as sure events, which a check may weaken.
function decideAll(events, state) {
  edits.commit(events.map((event) => ({ ...event, state, by: "bulk", doubtful: event.doubtful && state !== "accepted" })));
}

// Show the event that Undo or Redo changed, or the place where it was.
function show(events) {
  const event = events.find(({ id }) => id === selected) ?? events[0];
  if (!event) return;
  if (edits.get(event.id)) return select(event.id);
  const inOrder = [...listed(), event].sort(ORDERS[order]);
  const place = inOrder.indexOf(event);
  const neighbour = [inOrder[place + 1], inOrder[place - 1]].find((other) => other?.take === event.take);
  if (event.take !== picture.take) picture.open(event.take, takes[event.take]);
  select(neighbour?.id, false);
  picture.reveal(event);
}

// A step begins at the strength that is heard, which a check may have lowered on any microphone.
async function strengthen(by) {
  const id = selected;
  let heard = current();
  if (heard && !heard.touched && !heard.doubtful && heard.confidence != null) {
    const isShared = picture.state.views.length > 1;
    const asked = isShared ? ask(`preview/${picture.view}`, { event: heard, everywhere: true }).catch(() => null) : null;
    heard = isShared ? await asked : await previews.ready().then(() => id === selected && previews.clip);
  }
  const event = edits.get(id);
  if (!heard || !event) return;
  const { strength } = event.touched ? event : heard;
  change(event, { strength: Number(clamp(strength + by, 0, 1).toFixed(2)), touched: true });
}

function useTool(tool) {
  if (!current() || edits.isBlocked || tool === current().tool) return;
  change(current(), { tool });
  if (player.playing !== "after") hear("after");
}

// The tool that `auto` has chosen is passed over, since it would sound the same.
function nextTool(by) {
  const event = current();
  if (!event) return;
  const [own] = event.tool.split(":");
  const tools = state.tools.filter((name) => name === own || name !== event.chosen_tool);
  useTool(tools.at((Math.max(tools.indexOf(own), 0) + by) % tools.length));
}

const nextMatch = () => useTool(MATCHES[(MATCHES.indexOf(current()?.tool) + 1) % MATCHES.length]);

// An action that changes the selected event, if there is one.
const edit = (fieldsOf) => () => current() && change(current(), fieldsOf(current()));
const nudge = ({ start, end }) => Math.min(NUDGE, (end - start) / 4);
const moveStart = (by) => edit((x) => ({ start: Math.max(Math.min(x.start + by * nudge(x), x.end - SHORTEST), 0) }));
const moveEnd = (by) => edit((x) => ({ end: Math.min(Math.max(x.end + by * nudge(x), x.start + SHORTEST), picture.state.seconds) }));
const moveTop = (by) => edit(({ low, high }) => picture.band(low ?? 0, Math.max((high ?? picture.state.axis.top) * by, (low ?? 0) + 50)));
const moveBottom = (by) =>
  edit(({ low, high }) => {
    const top = high ?? picture.state.axis.top;
    return picture.band(Math.min(((low ?? 0) + 200) * by - 200, top - 50), top);
  });

function drawAtCentre() {
  const centre = picture.start + picture.span / 2;
  add({ start: Math.max(centre - 0.25, 0), end: Math.min(centre + 0.25, picture.state.seconds) });
}

// Keys and controls

const actions = {
  accept: edit(() => ({ state: "accepted" })),
  reject: edit(() => ({ state: "rejected" })),
  remove,
  next: nextUndecided,
  acceptRest: () => decideAll(edits.undecided, "accepted"),
  rejectRest: () => decideAll(edits.undecided, "rejected"),
  acceptLikely: () => decideAll(edits.undecided.filter(({ confidence }) => confidence >= LIKELY_FROM), "accepted"),
  undo: () => show(edits.undo()),
  redo: () => show(edits.redo()),
  before: () => hear("before"),
  after: () => hear("after"),
  removed: () => hear("removed"),
  write,
};
const scroll = (by) => () => picture.show(picture.start + by * picture.span);
const orders = Object.keys(ORDERS);
// What the foot of the page shows, then each key's action. "^" is Shift.
const KEYS = [
  ["Enter", "next undecided", { Enter: nextUndecided }],
  ["A R U", "accept, reject, undecided", { a: actions.accept, r: actions.reject, u: edit(() => ({ state: "undecided" })) }],
  ["← →", "event", { ArrowLeft: () => step(-1), ArrowRight: () => step(1) }],
  ["1 2 3", "before, after, removed", { 1: actions.before, 2: actions.after, 3: actions.removed }],
  ["Space", "play", { " ": () => hear(player.playing ?? lastHeard) }],
  ["T ⇧T", "tool", { t: () => nextTool(1), "^t": () => nextTool(-1) }],
  state.tools.includes("borrow") && ["B", "borrow, next match", { b: nextMatch }],
  [", .", "start", { ",": moveStart(-1), ".": moveStart(1) }],
  ["⇧← ⇧→", "end", { "^ArrowLeft": moveEnd(-1), "^ArrowRight": moveEnd(1) }],
  ["↓ ↑", "top of the band", { ArrowDown: moveTop(1 / THIRD), ArrowUp: moveTop(THIRD) }],
  ["⇧↓ ⇧↑", "its bottom", { "^ArrowDown": moveBottom(1 / THIRD), "^ArrowUp": moveBottom(THIRD) }],
  ["S ⇧S", "weaker, stronger", { s: () => strengthen(-STRENGTH_STEP), "^s": () => strengthen(STRENGTH_STEP) }],
  ["N", "new", { n: drawAtCentre }],
  ["Del", "delete", { Delete: remove, Backspace: remove }],
  ["Z ⇧Z", "undo, redo", { z: actions.undo, "^z": actions.redo }],
  ["− +", "zoom", { "-": () => picture.zoom(2), "+": () => picture.zoom(0.5), "=": () => picture.zoom(0.5) }],
  ["PgUp PgDn", "scroll", { PageUp: scroll(-0.5), PageDown: scroll(0.5) }],
  ["Home", "all", { Home: () => picture.show(0, picture.state.seconds) }],
  ["O", "order", { o: () => sort(orders[(orders.indexOf(order) + 1) % orders.length]) }],
  takes.some(({ views }) => views.length > 1) && ["M", "microphone", { m: () => showView(picture.view + 1) }],
  takes.length > 1 && ["F", "file", { f: () => showTake(picture.take + 1) }],
  ["W", "write", { w: write }],
].filter(Boolean);
const keys = Object.assign({ Escape: () => picture.cancel() }, ...KEYS.map((entry) => entry[2]));
let isTabbing = false;

document.onkeydown = (press) => {
  const key = press.key.length === 1 ? press.key.toLowerCase() : press.key;
  isTabbing ||= key === "Tab" && !press.altKey && !press.ctrlKey && !press.metaKey;
  const isTheBrowsers = press.altKey || ((press.ctrlKey || press.metaKey) && key !== "z") || byId("replace").open;
  // Someone who has tabbed to a control means that control, for the keys that it knows.
  const known = press.target.matches("button") ? /^( |Enter)$/ : /^( |Enter|Arrow)/;
  const isTheControls = isTabbing && press.target.matches("button, input, select") && known.test(key);
  const action = (press.shiftKey && keys[`^${key}`]) || keys[key];
  if (!action || isTheBrowsers || isTheControls) return;
  press.preventDefault();
  action();
};
document.onpointerdown = () => (isTabbing = false);
for (const button of document.querySelectorAll("[data-do], [data-order]")) {
  button.onmousedown = (press) => press.preventDefault(); // which would take the keyboard's focus
  button.onclick = () => (button.dataset.do ? actions[button.dataset.do]() : sort(button.dataset.order));
}
for (const [shown, meaning] of KEYS) {
  const entry = byId("keys").appendChild(document.createElement("span"));
  entry.append(Object.assign(document.createElement("kbd"), { textContent: shown }), meaning);
}
// On the press, since the rows may be drawn again before the release.
byId("list").onpointerdown = ({ target }) => target.closest("li") && select(target.closest("li").dataset.id);
byId("strength").onchange = ({ target }) => change(current(), { strength: Number(target.value), touched: true });
byId("tool").onchange = ({ target }) => useTool(target.value);
byId("view").onchange = ({ target }) => showView(target.selectedIndex);
byId("take").onchange = ({ target }) => showTake(target.selectedIndex);
byId("tool").parentElement.hidden = state.tools.length === 1;
byId("take").hidden = takes.length === 1;
document.querySelector("aside").classList.toggle("evening", takes.length > 1);
if (takes.length > 1) document.querySelector("[data-do=write]").textContent = "Write the outputs";

// A reload keeps the place and the history. The address is new for each run of the command.

window.onbeforeunload = (leaving) => (edits.isSaved ? undefined : leaving.preventDefault());
window.onpagehide = () => {
  const { take, view, start, span } = picture;
  const { revision, past, future } = edits;
  sessionStorage.setItem(location.pathname, JSON.stringify({ selected, putOff, order, take, view, start, span, revision, past, future }));
};
const place = JSON.parse(sessionStorage.getItem(location.pathname));
picture.open(place?.take ?? 0, takes[place?.take ?? 0]);
if (place) {
  ({ order, putOff } = place);
  picture.view = place.view;
  picture.show(place.start, place.span);
  if (place.revision === edits.revision) [edits.past, edits.future] = [place.past, place.future];
  select(place.selected, false);
} else {
  render();
}
tell(`Edits are saved in ${takes.length > 1 ? "a file beside each recording" : takes[0].sidecar}`);
renderProfile(state.profile);
watch();
