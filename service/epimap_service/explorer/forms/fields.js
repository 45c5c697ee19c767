// Labelled controls that follow a value. Each takes `get` and `set`, and the `pointers` into a
// request whose faults it shows.

import { el, fill } from "../dom.js";
import { typed } from "../numbers.js";
import { same } from "../service/latest.js";

let made = 0;

/** Controls that are made again only when their layout changes, so that typing is not disturbed. */
export class Form {
  #layout;

  constructor(root) {
    this.root = root;
  }

  show(layout, build) {
    if (!same(layout, this.#layout)) {
      this.#layout = layout;
      const controls = () => [...this.root.querySelectorAll("input, select, textarea, button")];
      const place = controls().indexOf(document.activeElement);
      const { name } = document.activeElement;
      fill(this.root, build());
      if (place >= 0) {
        const now = controls();
        (now.find((x) => name && x.name === name) ?? now[place] ?? now.at(-1))?.focus();
      }
    }
    for (const field of this.root.querySelectorAll(".field")) field.follow?.();
  }
}

export function labelled({ label, pointers = [], hint, title, wide }, control, ...extras) {
  const id = `field-${(made += 1)}`;
  Object.assign(control, { id, name: pointers[0] ?? label });
  control.setAttribute("aria-describedby", `${id}-fault${hint ? ` ${id}-hint` : ""}`);
  const field = el(
    "div",
    { class: wide ? "field wide" : "field" },
    el("label", { for: id, title }, label),
    control,
    extras,
    el("div", { class: "fault", id: `${id}-fault`, "aria-live": "polite" }),
    hint && el("p", { class: "hint", id: `${id}-hint` }, hint),
  );
  return Object.assign(field, { pointers, control });
}

/** A line of text in a `notation` (`read` and `write`). */
function textField({ get, set, notation, placeholder, ...about }, ...extras) {
  const plain = { spellcheck: "false", autocapitalize: "off", autocomplete: "off", placeholder };
  const control = el("input", { type: "text", ...plain });
  const field = labelled(about, control, extras);
  let written;
  control.addEventListener("input", () => {
    const value = notation.read(control.value);
    written = notation.write(value);
    set(value);
  });
  field.follow = () => {
    const text = notation.write(get());
    if (text !== written) control.value = written = text;
  };
  return field;
}

/** With a `placeholder`, an empty field stands for that default. */
export function numberField(options, ...extras) {
  const read = (text) => (text.trim() || !options.placeholder ? typed(text) : undefined);
  return textField({ ...options, notation: { read, write: (x) => String(x ?? "") } }, extras);
}

export function numbersField(options) {
  // Not at a bare comma: 0,5 may be meant as a half.
  const read = (text) => text.split(/,?\s+/).filter(Boolean).map(typed);
  return textField({ ...options, notation: { read, write: (list = []) => list.join(", ") } });
}

/** `choices` gives values, or pairs of a value and its label. */
export function selectField({ choices, get, set, ...about }) {
  const control = el("select", { onchange: () => set(control.value) });
  const field = labelled(about, control);
  let listed;
  field.follow = () => {
    const value = String(get() ?? "");
    const pairs = choices().map((x) => (Array.isArray(x) ? x : [x, x]));
    if (!pairs.some(([known]) => known === value)) pairs.push([value, value]);
    if (!same(pairs, listed)) {
      fill(
        control,
        (listed = pairs).map(([known, label]) => el("option", { value: known }, label)),
      );
    }
    control.value = value;
  };
  return field;
}

export function checkField({ get, set, ...about }) {
  const control = el("input", { type: "checkbox", onchange: () => set(control.checked) });
  return Object.assign(labelled(about, control), { follow: () => (control.checked = !!get()) });
}

export const row = (...fields) => el("div", { class: "row" }, fields);

export const pointer = (...keys) =>
  keys.map((key) => `/${String(key).replaceAll("~", "~0").replaceAll("/", "~1")}`).join("");
