// The state at step 0.

import { button, el } from "../dom.js";
import { declared, isWritten, only } from "../view/model.js";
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
    if (isWritten(model)) return declared(model);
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
    const usual = button("Use the default start", () => this.store.change({ initial: null }));
    this.#form.show([this.#opened, names, model.family], () => [
      row(names.map((name) => this.#field(name))),
      !isWritten(model) && el("div", {}, usual),
    ]);
    this.#form.root.querySelector("button")?.setAttribute("aria-disabled", !initial);
    this.#form.root.classList.toggle("outdated", !initial && !known);
  }

  #place(name) {
    return Object.keys(this.#described?.initial ?? {}).indexOf(name);
  }

  get #start() {
    return this.store.view.initial ?? (this.#described ? describedStart(this.#described) : {});
  }

  #field(name) {
    return numberField({
      label: `Initial ${name}`,
      pointers: [pointer("initial", name)],
      get: () => (Object.hasOwn(this.#start, name) ? this.#start[name] : 0),
      set: (value) => this.store.change({ initial: { ...this.#start, [name]: value } }),
    });
  }
}
