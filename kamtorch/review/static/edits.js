// The events, their history, and their way to the files of edits.

import { ask } from "./server.js";

const byTheirId = (events) => new Map(events.map((event) => [event.id, event]));

// An event is never changed in place. One that has only an id and a take stands for "none".
export class Edits {
  #events; // as the page shows them
  #stored; // as the server has them
  #pending = new Map();
  #saving = Promise.resolve();
  #changed = new Set(); // the ids that were changed here since a ranking was asked for
  past = []; // steps; each is the events to put back
  future = [];
  isBlocked = false;

  constructor(state, { onChange, onStatus, onFailure }) {
    Object.assign(this, { onChange, onStatus, onFailure });
    this.reset(state);
  }

  reset({ events, status }) {
    this.#events = byTheirId(events);
    this.#stored = byTheirId(events);
    this.#pending.clear();
    this.revision = status.revision;
  }

  get all() {
    return [...this.#events.values()].filter((event) => event.state !== "deleted");
  }

  get undecided() {
    return this.all.filter((event) => event.state === "undecided");
  }

  get isSaved() {
    return !this.#pending.size;
  }

  get(id) {
    const event = this.#events.get(id);
    return event?.state === "deleted" ? undefined : event;
  }

  // Resolves when every change so far is saved, or has been taken back.
  saved() {
    return this.#saving;
  }

  // One step of the history, however many events it changes.
  commit(events) {
    if (this.isBlocked || !events.length) return;
    this.future = [];
    this.past.push(this.#put(events));
    this.onChange();
  }

  // A change that is not the user's, and so not in the history.
  amend(event) {
    if (this.isBlocked) return;
    this.#put([event]);
    this.onChange();
  }

  // Have the undecided ranked again. What the user changes meanwhile stays as it is here.
  async rank(selected) {
    while (!this.isSaved) await this.saved();
    this.#changed.clear();
    const answer = await ask("rank", { shown: selected() });
    const [before, ranked] = [new Map(this.#events), byTheirId(answer.events)];
    for (const { id, take } of [...before.values(), ...answer.events]) {
      if (this.#changed.has(id)) continue;
      for (const events of [this.#events, this.#stored]) place(events, ranked.get(id) ?? { id, take });
    }
    if (before.has(selected()) && !this.#events.has(selected())) this.#put([before.get(selected())]);
    const found = this.undecided.filter(({ id }) => !before.has(id));
    const doubted = this.undecided.filter(({ id }) => before.get(id)?.state === "accepted");
    return { ...answer, found, doubted };
  }

  // Each returns the events that it changed, as they were just before.
  undo() {
    return this.#travel(this.past, this.future);
  }

  redo() {
    return this.#travel(this.future, this.past);
  }

  #travel(from, to) {
    if (this.isBlocked || !from.length) return [];
    to.push(this.#put(from.pop()));
    this.onChange();
    return to.at(-1);
  }

  #put(events) {
    const before = events.map(({ id, take }) => this.#events.get(id) ?? { id, take });
    for (const event of events) {
      place(this.#events, event);
      this.#pending.set(event.id, event);
      this.#changed.add(event.id);
    }
    this.#saving = this.#saving.then(() => this.#send());
    return before;
  }

  async #send() {
    const events = [...this.#pending.values()];
    if (!events.length) return;
    try {
      const status = await ask("edits", { revision: this.revision, events });
      this.revision = status.revision;
      for (const event of events) {
        place(this.#stored, event);
        if (this.#pending.get(event.id) === event) this.#pending.delete(event.id);
      }
      this.onStatus(status);
    } catch (error) {
      // The page never shows an edit that is not saved.
      this.#events = new Map(this.#stored);
      this.#pending.clear();
      [this.past, this.future] = [[], []];
      this.onFailure(error);
    }
  }
}

function place(events, event) {
  if ("start" in event) events.set(event.id, event);
  else events.delete(event.id);
}
