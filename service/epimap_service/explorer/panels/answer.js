// The part of a panel that shows a reply: its content, its warnings, and whether it is current.

import { el, fill } from "../dom.js";
import { isAboutReading } from "../view/text.js";

export class Answer {
  content = el("div", { class: "content" });
  #message = el("p", { role: "status" });
  #warnings = el("ul", { class: "warnings", "aria-label": "Warnings" });
  #updating = el("p", { class: "updating" });
  #reply = null;

  constructor(section, exports) {
    this.exports = exports;
    this.root = document.querySelector(`#${section} .answer`);
    fill(this.root, this.#updating, this.#message, this.content, this.#warnings, exports?.node);
  }

  /**
   * Show the `reply` of `answer`, or else `message`. `stale` says why it is out of date, if it is.
   * `render` makes the content, where that is not kept from one reply to the next.
   */
  show({ answer, stale = "", message = "", render }) {
    const reply = answer?.reply ?? null;
    const text = message || (answer?.problem?.message ?? "");
    this.root.setAttribute("aria-busy", Boolean(stale));
    this.#updating.textContent = stale;
    if (this.#message.textContent !== text) this.#message.textContent = text;
    this.content.hidden = !reply;
    if (reply !== this.#reply) {
      this.#reply = reply;
      if (render) fill(this.content, reply && render(reply, answer.request));
      // How a text was read is said once, below its box.
      const pasted = answer?.request.body.model.text !== undefined;
      const warnings = (reply?.warnings ?? []).filter((x) => !(pasted && isAboutReading(x)));
      fill(
        this.#warnings,
        warnings.map(({ message }) => el("li", {}, message)),
      );
    }
    this.exports?.offer(reply && !stale ? answer : null);
    if (this.exports) this.exports.node.hidden = !reply;
  }

  /** Show what a `Latest` holds. While the model is `faulty`, no number is shown. */
  follow(latest, { faulty, message, render }) {
    if (faulty) return this.show({ message: "Waiting for a valid model.", render });
    const stale = latest.busy ? "Updating…" : "";
    const answer = latest.busy && latest.answer?.problem ? null : latest.answer;
    return this.show({ answer, stale, message: latest.busy ? "" : message, render });
  }
}

/** Pairs of a label and a value, of which false ones are left out. */
export const facts = (...pairs) =>
  el(
    "dl",
    {},
    pairs.filter(Boolean).map(([label, value]) => [el("dt", {}, label), el("dd", {}, value)]),
  );
