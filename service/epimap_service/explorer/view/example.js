// A ready request as a view.

import { rounded } from "../numbers.js";
import { STUDIES, axesOf, newStudy } from "./studies.js";

const STEPS = 100;

function middle({ values, start, stop, scale }) {
  if (values) return values[Math.floor(values.length / 2)];
  return rounded(scale === "log" ? Math.sqrt(start * stop) : (start + stop) / 2, 4);
}

export function viewOf({ path, body, plot }) {
  const { model, initial = null, bounds, ...fields } = body;
  const [picture, column] = (plot ?? "").split(":");
  const view = {
    model: { family: "sis", ...model, parameters: { ...model.parameters } },
    initial,
    bounds,
    orbit: path === "/simulate" ? { ...fields } : { steps: STEPS },
  };
  if (path === "/simulate" && ["phase", "cobweb"].includes(picture)) view.orbit.plot = picture;
  if (path === "/ensembles") view.orbit.steps = fields.steps;
  if (!Object.hasOwn(STUDIES, path)) return { ...view, study: newStudy(view) };

  const measure = fields.measures?.find((name) => name === picture);
  view.study = { path, fields, measure, column, ran: true };
  // A request may leave out what it varies, but the orbit needs a value.
  for (const axis of axesOf(view.study)) {
    if (axis.parameter) view.model.parameters[axis.parameter] ??= middle(axis);
    else if (initial) view.initial = { [axis.initial]: middle(axis), ...view.initial };
  }
  return view;
}
