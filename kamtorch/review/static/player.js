// Loops an event's exact samples. Switching between the sounds keeps the position.

const SAME_PLACE = 0.5; // seconds by which a clip may have moved, and still go on where it was

const floats = (text) => new Float32Array(Uint8Array.from(atob(text), (x) => x.charCodeAt(0)).buffer);

export class Player {
  #context;
  #source = null;
  #origin = 0;
  #sounds;
  #paused = null; // the start of the clip that `unload` silenced, and the offset in it
  clip = null;
  playing = null; // the sound that is heard, or will be once a clip is loaded

  // The time in the recording that is being heard, if any.
  get position() {
    return this.#source ? this.clip.start + this.#offset : null;
  }

  get #offset() {
    return this.#source ? (this.#context.currentTime - this.#origin) % this.#source.buffer.duration : 0;
  }

  load(clip) {
    this.unload();
    const [before, after] = clip.sounds.map(floats);
    const isSamePlace = this.#paused && Math.abs(this.#paused.start - clip.start) < SAME_PLACE;
    this.#sounds = { before, after, removed: before.map((sample, n) => sample - after[n]) };
    this.clip = clip;
    if (this.playing) this.play(this.playing, isSamePlace ? this.#paused.offset : 0);
    this.#paused = null;
  }

  // Fall silent until the next clip is loaded.
  unload() {
    if (this.#source) this.#paused = { start: this.clip.start, offset: this.#offset };
    this.#source?.stop();
    this.#source = this.clip = null;
  }

  play(name, offset = this.#offset) {
    this.stop();
    this.playing = name;
    if (!this.clip) return;
    const { channels, rate } = this.clip;
    if (this.#context?.sampleRate !== rate) {
      this.#context?.close();
      this.#context = new AudioContext({ sampleRate: rate });
    }
    const size = this.#sounds[name].length / channels;
    const buffer = this.#context.createBuffer(channels, size, rate);
    for (let n = 0; n < channels; n++) {
      buffer.copyToChannel(this.#sounds[name].subarray(n * size, (n + 1) * size), n);
    }
    offset %= buffer.duration;
    this.#source = new AudioBufferSourceNode(this.#context, { buffer, loop: true });
    this.#source.connect(this.#context.destination);
    this.#source.start(0, offset);
    this.#origin = this.#context.currentTime - offset;
  }

  stop() {
    this.#source?.stop();
    this.#source = this.playing = null;
  }
}
