// The form for a family and its options, or for the user's own equations or flows.

import { el } from "../dom.js";
import { newStudy } from "../view/studies.js";
import { Form, row, selectField, textField } from "./fields.js";
import * as notation from "./notation.js";

const FAMILIES = {
  sis_patches: "SIS in patches",
  equations: "Type equations",
  flows: "Type flows",
};
const OPTIONS = {
  recruitment: "Recruitment",
  incidence: "Incidence",
  escape: "Escape",
  system: "System",
};
const UNITS = { strains: "Strains", patches: "Patches" };

export class ModelForm {
  #form = new Form(document.querySelector("#model .form"));

  constructor(store, catalogue) {
    Object.assign(this, { store, catalogue });
  }

  get #model() {
    return this.store.view.model;
  }

  show() {
    this.#form.show([this.store.opened, this.#model.family], () => {
      const family = this.catalogue.family(this.#model);
      return [this.#family(), family ? this.#options(family) : this.#own(), this.#schedules()];
    });
  }

  #family() {
    return selectField({
      label: "Family",
      pointers: ["/model/family"],
      choices: () => this.catalogue.names.map((x) => [x, FAMILIES[x] ?? x.toUpperCase()]),
      get: () => this.#model.family,
      set: (family) => {
        const parts = this.catalogue.changed(this.#model, family);
        this.store.restructure({ ...parts, bounds: undefined, study: newStudy(parts) });
      },
    });
  }

  #options({ options }) {
    const choice = (name, label, choices, usual, read = String) =>
      selectField({
        label,
        pointers: [`/model/${name}`],
        choices: () => choices,
        get: () => this.#model[name] ?? usual,
        set: (value) => {
          const model = this.catalogue.completed({ ...this.#model, [name]: read(value) });
          if (name !== "system" && !(name in UNITS)) return this.store.change({ model });
          this.store.restructure({ model, initial: null, bounds: undefined });
        },
      });
    const [unit, usual] = this.catalogue.units(this.#model);
    return row(
      Object.entries(options).map(([name, values]) => {
        const choices = values.map((value) => [value, value.replace("_", "–")]);
        return choice(name, OPTIONS[name] ?? name, choices, values[0]);
      }),
      unit && choice(unit, UNITS[unit], [..."123456"], usual, Number),
    );
  }

  /** A field for the model's `name`, or where its notation has several parts, for those. */
  #text({ name, parts, ...options }) {
    return textField({
      pointers: (parts ?? [name]).map((part) => `/model/${part}`),
      get: () => (parts ? this.#model : this.#model[name]),
      set: (value) => {
        const model = { ...this.#model, ...(parts ? value : { [name]: value }) };
        if (name === "schedules" && this.catalogue.family(model)) {
          // A parameter that only a schedule gave needs a value once that has gone.
          model.parameters = { ...this.catalogue.completed(model).parameters, ...model.parameters };
        }
        this.store.restructure({ model });
      },
      unread: () => this.store.change({}),
      ...options,
    });
  }

  #own() {
    const infected = this.#text({
      label: "Infected compartments",
      name: "infected",
      notation: notation.names,
    });
    if (this.#model.family === "flows") {
      return [
        this.#text({ label: "Compartments", name: "compartments", notation: notation.names }),
        this.#text({
          label: "Flows",
          parts: ["stages", "definitions"],
          notation: notation.flows,
          rows: 6,
          hint:
            "One a line, with a rate or a probability. Deaths are S ->: rate mu, and arrivals " +
            "-> S: count 5. The line “then” starts another stage.",
        }),
        infected,
      ];
    }
    return [
      this.#text({
        label: "Equations",
        parts: ["equations", "definitions"],
        notation: notation.equations,
        rows: 5,
        hint: "One a line: x' = … is the next value of x, and N = … is a definition.",
      }),
      infected,
      this.#text({
        label: "New infections",
        name: "new_infections",
        notation: notation.formulas,
        rows: 2,
        hint: "The newly infected part of each next value. R₀ needs it.",
      }),
    ];
  }

  #schedules() {
    const field = this.#text({
      label: "Schedules",
      name: "schedules",
      notation: notation.schedules,
      rows: 2,
      hint: "One a line, as in beta: cycle 0.5, 0.1 or beta: 0.5 from 0, 0.1 from 30.",
    });
    const summary = el("summary", {}, "Seasons and interventions");
    return el("details", { open: Boolean(this.#model.schedules) }, summary, field);
  }
}
