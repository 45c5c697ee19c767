// A figure on the page, redrawn when its room changes.

import { el } from "../dom.js";
import { paint } from "./paint.js";

export class Chart {
  figure = null;
  #canvas = el("canvas", { role: "img" });

  /** `overlay` is kept exactly over the box between the axes. */
  constructor(overlay) {
    this.overlay = overlay;
    this.node = el("div", { class: "chart" }, this.#canvas, overlay);
    new ResizeObserver(() => this.#paint()).observe(this.node);
  }

  draw(figure) {
    this.figure = figure;
    this.#canvas.setAttribute("aria-label", figure.title);
    this.#paint();
  }

  #paint() {
    const { clientWidth: width, clientHeight: height } = this.node;
    if (!this.figure || !width) return;
    const box = paint(this.#canvas, this.figure, width, height, devicePixelRatio);
    for (const [side, length] of Object.entries(box)) {
      this.overlay?.style.setProperty(side, `${length}px`);
    }
  }

  /** The figure at a size for print, whatever the screen's. */
  png() {
    const canvas = el("canvas");
    paint(canvas, this.figure, 640, 420, 3);
    return new Promise((resolve) => canvas.toBlob(resolve));
  }
}
