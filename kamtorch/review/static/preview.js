// Fetches the selected event's repair, and never offers that of another.

import { ask } from "./server.js";

const NEAR = 40; // seconds within which another repair can change this one: more than an excerpt
const MOST_KEPT = 12; // clips, of a few megabytes each

const repairOf = ({ start, end, low, high, strength, tool, touched, doubtful }) => [start, end, low, high, strength, tool, touched, doubtful];

export class Previews {
  #kept = new Map();
  #wanted = null;
  #isFetching = false;
  #waiting = [];
  clip = null;
  error = null;

  // `onClip` is called when `clip` or `error` has changed.
  constructor(edits, onClip) {
    Object.assign(this, { edits, onClip });
  }

  want(event, view) {
    const key = event && this.#keyOf(event, view);
    if (key === this.#wanted?.key) return;
    this.#wanted = event && { key, event, view };
    this.#show(this.#kept.get(key) ?? null, null);
    this.#fetch();
  }

  // Ask again after a failure.
  retry() {
    this.error = null;
    this.#fetch();
  }

  // Resolves when the wanted clip is there, or has failed.
  ready() {
    return this.#isMissing ? new Promise((resolve) => this.#waiting.push(resolve)) : Promise.resolve();
  }

  get #isMissing() {
    return Boolean(this.#wanted) && !this.clip && !this.error;
  }

  #keyOf(event, view) {
    const isNear = ({ id, take, state, start, end }) =>
      id !== event.id && take === event.take && state === "accepted" && start < event.end + NEAR && end > event.start - NEAR;
    return JSON.stringify([event.id, view, repairOf(event), this.edits.all.filter(isNear).map(repairOf)]);
  }

  #show(clip, error) {
    Object.assign(this, { clip, error });
    this.onClip();
    if (!this.#isMissing) this.#waiting.splice(0).forEach((resolve) => resolve());
  }

  // One at a time, and then again if the user has moved on meanwhile.
  async #fetch() {
    if (this.#isFetching) return;
    this.#isFetching = true;
    while (this.#isMissing) {
      await this.edits.saved();
      if (!this.#isMissing) break;
      const { key, event, view } = this.#wanted;
      try {
        const clip = await ask(`preview/${view}`, { event });
        if (key !== this.#wanted?.key) continue;
        this.#kept.set(key, clip);
        if (this.#kept.size > MOST_KEPT) this.#kept.delete(this.#kept.keys().next().value);
        this.#show(clip, null);
      } catch (error) {
        if (key === this.#wanted?.key) this.#show(null, error);
      }
    }
    this.#isFetching = false;
  }
}
