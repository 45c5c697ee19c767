// The view: all that the page shows, and so all that its address holds.
//
//   model, initial   as in a request; `initial` is null for the default start
//   bounds           where to seek equilibria
//   orbit            the fields of /simulate, and how to draw it
//   study            see studies.js; `ran` says that its picture is showing

import { axesOf, newStudy, variable } from "./studies.js";

export class Store {
  view = null;
  /** Counts the views that were opened, as opposed to edited. */
  opened = 0;

  constructor(onChange) {
    this.onChange = onChange;
  }

  open(view) {
    this.opened += 1;
    this.view = view;
    this.onChange();
  }

  change(parts) {
    const view = { ...this.view, ...parts };
    const gone = ({ parameter }) => parameter && !variable(view.model).includes(parameter);
    if (parts.model && axesOf(view.study).some(gone)) view.study = newStudy(view, view.study.path);
    this.view = view;
    this.onChange();
  }

  /** For a change that may rename the columns, which voids the choices among them. */
  restructure(parts) {
    const { orbit, study } = this.view;
    const fields = { ...study.fields, outputs: undefined };
    this.change({
      orbit: { ...orbit, outputs: undefined },
      study: { ...study, fields, window: undefined },
      ...parts,
    });
  }

  /** `values` has a number for each of `axes`. */
  moveTo(axes, values, parts = {}) {
    const moved = (kind) =>
      Object.fromEntries(axes.flatMap((axis, i) => (axis[kind] ? [[axis[kind], values[i]]] : [])));
    const { model, initial } = this.view;
    this.change({
      model: { ...model, parameters: { ...model.parameters, ...moved("parameter") } },
      initial: initial && { ...initial, ...moved("initial") },
      ...parts,
    });
  }
}
