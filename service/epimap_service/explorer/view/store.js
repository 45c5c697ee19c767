// The view: all that the page shows, and so all that its address holds.
//
//   model, initial   as in a request; `initial` is null for the default start
//   reading          what the model's text says, see text.js; the address leaves it out
//   bounds           where to seek equilibria
//   orbit            the fields of /simulate, and how to draw it
//   study            see studies.js; `ran` says that its picture is showing

import { same } from "../service/latest.js";
import { isText, resolved } from "./model.js";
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
    const { path, ran } = view.study;
    const gone = ({ parameter }) => parameter && !variable(resolved(view)).includes(parameter);
    const lost = ({ initial }) => initial && !Object.hasOwn(view.reading.initial, initial);
    // Settings that nobody has chosen follow the text.
    const unchosen = () => !ran && same(view.study, newStudy(this.view, path));
    // Until a text has been read, its parameters are not known.
    const known = !isText(view.model) || view.reading;
    const outgrown = (parts.model || parts.reading) && known && axesOf(view.study).some(gone);
    if (outgrown || (parts.reading && (unchosen() || axesOf(view.study).some(lost)))) {
      view.study = newStudy(view, path);
    }
    this.view = view;
    this.onChange();
  }

  /** For a change that may rename the columns, which voids the choices among them. */
  restructure(parts) {
    const { orbit, study } = this.view;
    const fields = { ...study.fields, outputs: undefined };
    this.change({
      orbit: { ...orbit, outputs: undefined, scenarios: undefined },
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
