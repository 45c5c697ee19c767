// The state at step 0.

import { button, el } from "../dom.js";
import { declared, isText, isWritten, only, resolved } from "../view/model.js";
import { Form, numberField, pointer, row } from "./fields.js";

/** The start that a reply of /validate describes, as an `initial`. */
export const describedStart = ({ initial, compartments }) =>
  only(initial, (name) => compartments.includes(name));

export class StartForm {
  #form = new Form(document.querySelector("#start .form"));
  /** The last valid model's, so that a mistyped number does not take its own field away. */
  #described = null;
  #opened = 0;

  constructor(store) {
    this.store = store;
  }

  /** The compartments that a start can name. */
  get names() {
    const { model, initial } = this.store.view;
    if (isWritten(model)) return declared(resolved(this.store.view));
    const given = Object.keys(initial ?? {});
    const own = this.#described?.compartments ?? [];
    // A full state is reduced by the service, and cannot name T as well.
    return [...new Set([...given, ...own.filter((name) => name !== "T" || !given.includes("S"))])];
  }

  show(description) {
    if (this.#opened !== this.store.opened) this.#described = null;
    this.#opened = this.store.opened;
    this.#described = description.answer?.reply ?? this.#described;
    const { model, initial } = this.store.view;
    const known = !description.busy && description.answer?.reply;
    const names = [...this.names].sort((a, b) => this.#place(a) - this.#place(b));
    const pasted = isText(model);
    const usual = button(`Use the ${pasted ? "text's" : "default"} start`, () =>
      this.store.change({ initial: pasted ? {} : null }),
    );
    this.#form.show([this.#opened, names, model.family], () => [
      row(names.map((name) => this.#field(name))),
      (pasted || !isWritten(model)) && el("div", {}, usual),
    ]);
    const own = pasted ? Object.keys(initial).length > 0 : Boolean(initial);
    this.#form.root.querySelector("button")?.setAttribute("aria-disabled", !own);
    this.#form.root.classList.toggle("outdated", !pasted && !initial && !known);
  }

  #place(name) {
    return Object.keys(this.#described?.initial ?? {}).indexOf(name);
  }

  get #start() {
    return this.store.view.initial ?? (this.#described ? describedStart(this.#described) : {});
  }

  /** A text's start may be a formula, so what is not changed here is left to the text. */
  get #shown() {
    const { model, initial, reading } = this.store.view;
    if (!isText(model)) return this.#start;
    return { ...reading?.initial, ...this.#described?.initial, ...initial };
  }

  #field(name) {
    return numberField({
      label: `Initial ${name}`,
      pointers: [pointer("initial", name)],
      get: () => (Object.hasOwn(this.#shown, name) ? this.#shown[name] : 0),
      set: (value) => this.store.change({ initial: { ...this.#start, [name]: value } }),
    });
  }
}
