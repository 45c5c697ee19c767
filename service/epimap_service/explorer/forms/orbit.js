// How long an orbit runs, and how it is drawn.

import { phaseAxes } from "../charts/orbit.js";
import { soleVariable } from "../service/graph.js";
import { Form, checkField, numberField, row, selectField } from "./fields.js";

export class OrbitForm {
  #form = new Form(document.querySelector("#orbit .form"));
  #columns = [];
  #webbed = false;

  constructor(store) {
    this.store = store;
  }

  /** `description` is the last answer of /validate. */
  show(reply, description) {
    if (description?.reply) {
      this.#webbed = soleVariable(description.reply) !== null;
    }
    if (reply) this.#columns = Object.keys(reply.series);
    const { plot, every } = this.store.view.orbit;
    const paired = Boolean(plot) && !reply?.graph && this.#columns.length > 1;
    this.#form.show([this.store.opened, plot, paired], () => {
      const count = (name, label, placeholder) =>
        numberField({ ...this.#bound(name, label), pointers: [`/${name}`], placeholder });
      return row(
        count("steps", "Steps"),
        count("transient", "Skip first", "0"),
        every !== undefined && count("every", "One step in", "1"),
        selectField({
          ...this.#bound("plot", "Picture"),
          choices: () => [["", "time"], "phase", ...(this.#webbed ? ["cobweb"] : [])],
        }),
        paired && [this.#axis("x", "Across", 0), this.#axis("y", "Up", 1)],
        !plot && [this.#column(), checkField(this.#bound("log", "Log scale"))],
      );
    });
  }

  #bound(name, label) {
    return {
      label,
      get: () => this.store.view.orbit[name],
      set: (value) => this.store.change({ orbit: { ...this.store.view.orbit, [name]: value } }),
    };
  }

  #axis(name, label, index) {
    const get = () => phaseAxes(this.#columns, this.store.view.orbit)[index];
    return selectField({ ...this.#bound(name, label), choices: () => this.#columns, get });
  }

  #column() {
    return selectField({
      ...this.#bound("column", "Show"),
      choices: () => [["", "all"], ...this.#columns],
      get: () => this.#columns.find((name) => name === this.store.view.orbit.column),
    });
  }
}
