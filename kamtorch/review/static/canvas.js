// The zoomable spectrogram, the events on it, and what the pointer does to them.

const GRIP = 6; // pixels
const RULER = 20;
const SLIP = 10; // pixels; a shorter drag is a click by an unsteady hand
export const SHORTEST = 0.002; // seconds, about a click
const MOST_LOADING = 3;
const MOST_TILES = 600;
const STEPS = [0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200];
const DASHES = { accepted: [], undecided: [7, 4], rejected: [2, 4] };
const TICKS = { 100: "100", 500: "500", 2000: "2k", 8000: "8k" };

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

const colourOf = ({ state }) => getComputedStyle(document.body).getPropertyValue(`--${state}`);

export function clock(time, decimals = 2) {
  const rounded = Number(time.toFixed(decimals));
  const [hours, minutes] = [Math.floor(rounded / 3600), Math.floor(rounded / 60) % 60];
  const seconds = (rounded % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return hours ? `${hours}:${String(minutes).padStart(2, "0")}:${seconds}` : `${minutes}:${seconds}`;
}

export class Spectrogram {
  #tiles = new Map();
  #loading = 0;
  #drag = null;
  #isQueued = false;
  take = null; // its number; `state` describes it
  view = 0;
  start = 0;
  events = [];
  selected;

  constructor(canvas, overview, tiles, player, { onSelect, onShape, onDraw }) {
    Object.assign(this, { canvas, overview, tiles, player, onSelect, onShape, onDraw });
    new ResizeObserver(() => this.draw()).observe(canvas);
    canvas.onpointerdown = (pointer) => this.#press(pointer);
    canvas.onpointermove = (pointer) => this.#move(pointer);
    canvas.onpointerup = () => this.#release();
    canvas.onpointercancel = () => this.cancel();
    canvas.addEventListener("wheel", (wheel) => this.#turn(wheel), { passive: false });
    overview.onpointerdown = overview.onpointermove = ({ buttons, offsetX }) => {
      if (buttons) this.show((offsetX / overview.clientWidth) * this.state.seconds - this.span / 2);
    };
  }

  open(take, state) {
    Object.assign(this, { take, state, view: 0 });
    this.show(0, state.seconds);
  }

  // Ask again for the tiles that failed while the server was away.
  retry() {
    for (const [route, image] of this.#tiles) if (image.complete && !image.naturalWidth) this.#tiles.delete(route);
    this.draw();
  }

  // Forget a drag that is under way.
  cancel() {
    this.#drag = null;
    this.draw();
  }

  show(start, span = this.span) {
    this.span = clamp(span, Math.min(0.5, this.state.seconds), this.state.seconds);
    this.start = clamp(start, 0, this.state.seconds - this.span);
    Object.assign(this.canvas.dataset, { start: this.start, span: this.span });
    this.draw();
  }

  zoom(factor, time = this.start + this.span / 2) {
    const span = clamp(this.span * factor, 0.5, this.state.seconds);
    this.show(time - ((time - this.start) * span) / this.span, span);
  }

  reveal({ start, end }) {
    const span = this.span > 60 ? Math.max(12, 2 * (end - start)) : this.span;
    const isHidden = start < this.start || end > this.start + this.span;
    if (isHidden || span !== this.span) this.show((start + end - span) / 2, span);
  }

  // A band's edge at the picture's own edge is no limit.
  band(low, high) {
    return { low: low > 30 ? Math.round(low) : null, high: high < 0.95 * this.state.axis.top ? Math.round(high) : null };
  }

  draw() {
    if (this.#isQueued) return;
    this.#isQueued = true;
    requestAnimationFrame(() => {
      this.#isQueued = false;
      this.#paint();
      if (this.player.playing) this.draw();
    });
  }

  get #height() {
    return this.canvas.clientHeight - RULER;
  }

  #x(time) {
    return ((time - this.start) / this.span) * this.canvas.clientWidth;
  }

  #y(hertz) {
    const { knee, top } = this.state.axis;
    return this.#height * (1 - Math.log1p(Math.min(hertz, top) / knee) / Math.log1p(top / knee));
  }

  #place({ offsetX, offsetY }) {
    const { knee, top } = this.state.axis;
    const time = this.start + (offsetX / this.canvas.clientWidth) * this.span;
    const hertz = knee * Math.expm1(clamp(1 - offsetY / this.#height, 0, 1) * Math.log1p(top / knee));
    return { time: clamp(time, 0, this.state.seconds), hertz };
  }

  #box({ start, end, low, high }) {
    return { start: this.#x(start), end: this.#x(end), high: this.#y(high ?? Infinity), low: this.#y(low ?? 0) };
  }

  // The event under the pointer, the selected one first, and the edges of it that are.
  #hit({ offsetX: x, offsetY: y }) {
    for (const event of [...this.events.filter(({ id }) => id === this.selected), ...this.events]) {
      const box = this.#box(event);
      if (x < box.start - GRIP || x > box.end + GRIP || y < box.high - GRIP || y > box.low + GRIP) continue;
      const nearest = (at, ...names) => names.filter((name) => Math.abs(box[name] - at) <= GRIP).slice(-1);
      const isWide = box.end - box.start > 2 * GRIP;
      return { event, isWide, edges: isWide ? [...nearest(x, "start", "end"), ...nearest(y, "high", "low")] : [] };
    }
    return null;
  }

  #press(pointer) {
    if (pointer.button) return;
    const hit = this.#hit(pointer);
    this.canvas.setPointerCapture(pointer.pointerId);
    // A box too small to aim at is only selected, so that a click cannot move it by seconds.
    this.#drag = hit && !hit.isWide ? null : { hit, from: this.#place(pointer), x: pointer.offsetX, y: pointer.offsetY };
    if (hit) this.onSelect(hit.event.id, !hit.isWide);
  }

  #move(pointer) {
    const drag = this.#drag;
    if (!drag) {
      const hit = this.#hit(pointer);
      const edge = hit?.edges[0];
      this.canvas.style.cursor = !hit ? "crosshair" : !edge ? "pointer" : ["start", "end"].includes(edge) ? "ew-resize" : "ns-resize";
      return;
    }
    const [across, rise] = [pointer.offsetX - drag.x, pointer.offsetY - drag.y].map(Math.abs);
    // A new event needs a width. An edge that has begun to move may come back as close as it likes.
    const isMeant = drag.hit ? drag.shape || Math.hypot(across, rise) >= SLIP : across >= SLIP;
    drag.shape = isMeant ? this.#dragged(drag, this.#place(pointer), rise) : null;
    this.draw();
  }

  #dragged({ hit, from }, to, rise) {
    const { seconds, axis } = this.state;
    if (!hit) {
      const start = Math.min(from.time, to.time, seconds - SHORTEST);
      const hertz = rise > 3 * GRIP ? [from.hertz, to.hertz].sort((a, b) => a - b) : [0, axis.top];
      return { start, end: Math.max(from.time, to.time, start + SHORTEST), ...this.band(...hertz) };
    }
    let { start, end, low, high } = hit.event;
    [low, high] = [low ?? 0, high ?? axis.top];
    if (!hit.edges.length) {
      const shift = clamp(to.time - from.time, -start, seconds - end);
      [start, end] = [start + shift, end + shift];
    }
    if (hit.edges.includes("start")) start = Math.min(to.time, end - SHORTEST);
    if (hit.edges.includes("end")) end = Math.max(to.time, start + SHORTEST);
    if (hit.edges.includes("low")) low = Math.min(to.hertz, high - 50);
    if (hit.edges.includes("high")) high = Math.max(to.hertz, low + 50);
    return { start, end, ...this.band(low, high) };
  }

  #release() {
    const { hit, shape } = this.#drag ?? {};
    this.cancel();
    if (shape && hit) this.onShape(hit.event.id, shape);
    else if (shape) this.onDraw(shape);
  }

  #turn(wheel) {
    wheel.preventDefault();
    const pixels = wheel.deltaMode ? 30 : 1;
    const across = wheel.deltaX || (wheel.shiftKey ? wheel.deltaY : 0);
    if (wheel.shiftKey || Math.abs(across) > Math.abs(wheel.deltaY)) {
      this.show(this.start + (across * pixels * this.span) / this.canvas.clientWidth);
    } else {
      this.zoom(Math.exp((wheel.deltaY * pixels) / 400), this.#place(wheel).time);
    }
  }

  #paint() {
    const context = sized(this.canvas);
    this.#paintTiles(context, this.start, this.span, this.canvas.clientWidth, this.#height);
    const { hit, shape } = this.#drag ?? {};
    for (const event of this.events) {
      const shown = shape && hit?.event.id === event.id ? { ...event, ...shape } : event;
      if (shown.end > this.start && shown.start < this.start + this.span) this.#paintEvent(context, shown, event.id === this.selected);
    }
    if (shape && !hit) this.#paintEvent(context, { ...shape, state: "accepted" }, true);
    context.fillStyle = "#fff";
    if (this.player.position !== null) context.fillRect(this.#x(this.player.position), 0, 1.5, this.#height);
    this.#paintAxes(context);
    this.#paintOverview(sized(this.overview));
  }

  // Coarser tiles that are at hand stand in, so that scrolling never waits for the server.
  #paintTiles(context, start, span, width, height) {
    const { columns, finest } = this.tiles;
    const zoom = Math.max(Math.round(Math.log2(span / width / finest)), 0);
    for (let level = zoom + 8; level >= zoom; level--) {
      const size = columns * finest * 2 ** level;
      for (let index = Math.floor(start / size); index * size < start + span; index++) {
        const image = this.#tile(`tile/${this.take}/${this.view}/${level}/${index}`, level === zoom);
        const [left, right] = [index, index + 1].map((edge) => Math.round(((edge * size - start) / span) * width));
        if (image) context.drawImage(image, left, 0, right - left, height);
      }
    }
  }

  #tile(route, isWanted) {
    let image = this.#tiles.get(route);
    if (!image && isWanted && this.#loading < MOST_LOADING) {
      image = Object.assign(new Image(), { src: route });
      this.canvas.dataset.loading = ++this.#loading;
      image.onload = image.onerror = () => {
        this.canvas.dataset.loading = --this.#loading;
        this.draw();
      };
    }
    if (!image) return null;
    this.#tiles.delete(route); // the map keeps the order of use
    this.#tiles.set(route, image);
    if (this.#tiles.size > MOST_TILES) this.#tiles.delete(this.#tiles.keys().next().value);
    return image.complete && image.naturalWidth ? image : null;
  }

  #paintEvent(context, event, isSelected) {
    const { start, end, high, low } = this.#box(event);
    context.strokeStyle = colourOf(event);
    context.lineWidth = isSelected ? 3 : 1.25;
    context.setLineDash(DASHES[event.state]);
    context.strokeRect(start, high + 1, Math.max(end - start, 1), low - high - 2);
  }

  #paintAxes(context) {
    context.font = "12px system-ui, sans-serif";
    for (const [hertz, name] of Object.entries(TICKS)) {
      if (hertz < 0.9 * this.state.axis.top) context.fillText(name, 5, this.#y(hertz) + 4);
    }
    context.fillStyle = "#98a0b3";
    const step = STEPS.find((size) => (size / this.span) * this.canvas.clientWidth > 90) ?? 21600;
    for (let tick = Math.ceil(this.start / step); tick * step < this.start + this.span; tick++) {
      const x = this.#x(tick * step);
      context.fillRect(x, this.#height, 1, RULER);
      context.fillText(clock(tick * step, step < 1 ? 2 : 0), x + 4, this.#height + 15);
    }
  }

  #paintOverview(context) {
    const { clientWidth: width, clientHeight: height } = this.overview;
    const scale = width / this.state.seconds;
    this.#paintTiles(context, 0, this.state.seconds, width, height - 8);
    for (const { start, end, state } of this.events) {
      context.fillStyle = colourOf({ state });
      context.fillRect(start * scale, height - 8, Math.max((end - start) * scale, 2), state === "rejected" ? 3 : 8);
    }
    context.strokeStyle = "#fff";
    context.lineWidth = 2;
    context.strokeRect(this.start * scale, 1, Math.max(this.span * scale, 2), height - 2);
  }
}

// A cleared context in CSS pixels.
function sized(canvas) {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  return context;
}
