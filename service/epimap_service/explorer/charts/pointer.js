// Pointing at a plot, by mouse, finger or keyboard. A place is a pair of shares: across, and up.

import { el } from "../dom.js";

const DRAG_PIXELS = 6;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] };

const clamped = (share) => Math.min(Math.max(share, 0), 1);
const percent = (share) => `${100 * share}%`;
const put = (node, [x, y]) => Object.assign(node.style, { left: percent(x), top: percent(1 - y) });

export class Pointer {
  #marker = el("div", { class: "marker", hidden: true });
  #cursor = el("div", { class: "cursor" });
  #selection = el("div", { class: "selection", hidden: true });
  #place = [0.5, 0.5];
  #pressed = null;

  /** `zoom` takes a range of shares for each direction, or null for one that stays as it is. */
  constructor({ point, pick, zoom, zoomOut }) {
    Object.assign(this, { point, pick, zoom, zoomOut });
    const about = {
      class: "plot",
      tabindex: 0,
      role: "application",
      "aria-label": "Plot. Arrows move, Enter shows the orbit, plus and minus zoom.",
      onpointerdown: (event) => this.#press(event),
      onpointermove: (event) => this.#move(event),
      onpointerup: (event) => this.#release(event),
      onpointercancel: () => this.#letGo(),
      onkeydown: (event) => this.#key(event),
    };
    this.node = el("div", about, this.#marker, this.#selection, this.#cursor);
    put(this.#cursor, this.#place);
  }

  /** Mark where the orbit is: with one share a line, with two a ring. */
  mark(shares) {
    this.#marker.hidden = !shares.length || !shares.every((share) => share >= 0 && share <= 1);
    this.#marker.classList.toggle("upright", shares.length === 1);
    put(this.#marker, [shares[0], shares[1] ?? 1]);
  }

  #placeOf({ clientX, clientY }) {
    const { left, bottom, width, height } = this.node.getBoundingClientRect();
    return [clamped((clientX - left) / width), clamped((bottom - clientY) / height)];
  }

  #ranges(event) {
    const lengths = [this.node.clientWidth, this.node.clientHeight];
    return this.#placeOf(event).map((share, i) => {
      const range = [share, this.#pressed[i]].sort((a, b) => a - b);
      return (range[1] - range[0]) * lengths[i] < DRAG_PIXELS ? null : range;
    });
  }

  #press(event) {
    if (event.button !== 0) return;
    this.node.setPointerCapture(event.pointerId);
    this.#pressed = this.#placeOf(event);
  }

  #move(event) {
    this.point(this.#placeOf(event));
    if (!this.#pressed) return;
    const ranges = this.#ranges(event);
    const [x, y] = ranges.map((range) => range ?? [0, 1]);
    this.#selection.hidden = !ranges.some(Boolean);
    put(this.#selection, [x[0], y[1]]);
    Object.assign(this.#selection.style, {
      width: percent(x[1] - x[0]),
      height: percent(y[1] - y[0]),
    });
  }

  #release(event) {
    if (!this.#pressed) return;
    const [place, ranges] = [this.#pressed, this.#ranges(event)];
    this.#letGo();
    if (ranges.some(Boolean)) this.zoom(ranges);
    else this.pick(place);
  }

  #letGo() {
    this.#pressed = null;
    this.#selection.hidden = true;
  }

  #key(event) {
    const { key } = event;
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (Object.hasOwn(ARROWS, key)) {
      const stride = event.shiftKey ? 0.002 : 0.025;
      this.#place = this.#place.map((share, i) => clamped(share + stride * ARROWS[key][i]));
      this.point(this.#place);
    } else if (key === "+" || key === "=") {
      const lows = this.#place.map((share) => Math.min(Math.max(share - 0.25, 0), 0.5));
      this.#place = this.#place.map((share, i) => 2 * (share - lows[i]));
      this.zoom(lows.map((low) => [low, low + 0.5]));
    } else if (key === "-") this.zoomOut();
    else if (key === "Enter" || key === " ") this.pick(this.#place);
    else if (key === "Escape") this.#letGo();
    else return;
    put(this.#cursor, this.#place);
    event.preventDefault();
  }
}
