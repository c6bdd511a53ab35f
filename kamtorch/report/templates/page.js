"use strict";
const events = [...document.querySelectorAll("article")];
const marks = document.querySelectorAll(".timeline a");
const tickOf = (event) => event.querySelector("input");
const ticked = () => events.filter((event) => tickOf(event).checked);
const storeKey = `kamtorch ticks ${document.querySelector("main").dataset.identity}`;
const plainName = document.getElementById("download")?.dataset.name;
const plainCommand = document.getElementById("command")?.textContent;

const labels = () => events.map((event) => (tickOf(event).checked ? event.dataset.line : event.dataset.unticked)).join("");

// A browser renames a second download of one name, and the command would then read the first.
// So other ticks get another name, from the FNV-1a hash of the content.
function labelsName() {
  const hash = new TextEncoder().encode(labels()).reduce((sum, byte) => Math.imul(sum ^ byte, 0x01000193), 0x811c9dc5);
  return plainName.replace(/\.txt$/, `-${(hash >>> 0).toString(36)}.txt`);
}

function command() {
  const quote = plainCommand.includes(` --labels ${plainName} `) ? "" : "'";
  return plainCommand.replace(` --labels ${quote}${plainName}`, () => ` --labels ${quote}${labelsName()}`);
}

// A browser may refuse storage to a local file; the ticks then last as long as the page.
function withStorage(use) {
  try {
    return use(localStorage);
  } catch {
    return null;
  }
}

function refresh() {
  events.forEach((event, index) => {
    event.classList.toggle("off", !tickOf(event).checked);
    marks[index].classList.toggle("off", !tickOf(event).checked);
  });
  const isChanged = events.some((event) => tickOf(event).checked !== tickOf(event).defaultChecked);
  document.getElementById("tally").textContent = `${ticked().length} of ${events.length} ticked`;
  document.getElementById("differs").hidden = !isChanged;
  const ticks = events.map((event) => Number(tickOf(event).checked)).join("");
  withStorage((storage) => (isChanged ? storage.setItem(storeKey, ticks) : storage.removeItem(storeKey)));
  if (!plainCommand) return;
  document.getElementById("then").hidden = true;
  for (const place of document.querySelectorAll(".command")) place.textContent = command();
}

function tickAll(isTicked) {
  events.forEach((event) => (tickOf(event).checked = isTicked));
  refresh();
}

function sortEvents({ currentTarget }) {
  const byAudibility = currentTarget.getAttribute("aria-pressed") === "false";
  currentTarget.setAttribute("aria-pressed", byAudibility);
  const worstFirst = (a, b) => b.dataset.audibility - a.dataset.audibility;
  document.querySelector("main").append(...(byAudibility ? [...events].sort(worstFirst) : events));
}

function download() {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([labels()], { type: "text/plain" }));
  link.download = labelsName();
  link.click();
  if (plainCommand) document.getElementById("then").hidden = false;
}

let playing = null;

function stop() {
  if (!playing) return;
  playing.pause();
  playing.parentElement.setAttribute("aria-pressed", "false");
  playing.closest("article").classList.remove("playing");
  playing = null;
}

function toggle(audio) {
  const event = audio.closest("article");
  const previous = playing;
  stop();
  if (previous === audio) return;
  // Within an event the position carries over, for comparing before and after at one spot.
  audio.currentTime = previous?.closest("article") === event ? previous.currentTime : 0;
  playing = audio;
  audio.onended = stop;
  audio.play().catch(() => playing === audio && stop());
  audio.parentElement.setAttribute("aria-pressed", "true");
  event.classList.add("playing");
  (function follow() {
    if (playing !== audio) return;
    event.style.setProperty("--playhead", `${(100 * audio.currentTime) / audio.duration || 0}%`);
    requestAnimationFrame(follow);
  })();
}

if (events.length) {
  document.getElementById("worst").onclick = sortEvents;
  document.getElementById("all").onclick = () => tickAll(true);
  document.getElementById("none").onclick = () => tickAll(false);
  document.getElementById("download").onclick = download;
  document.querySelector("main").onchange = refresh;
  for (const audio of document.querySelectorAll("audio")) {
    audio.parentElement.onclick = () => toggle(audio);
  }
  const kept = withStorage((storage) => storage.getItem(storeKey));
  if (kept) events.forEach((event, index) => (tickOf(event).checked = kept[index] === "1"));
  refresh();
}
