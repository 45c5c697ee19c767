// A ready request as a view.

import { rounded } from "../numbers.js";
import { isText, resolved } from "./model.js";
import { STUDIES, axesOf, newStudy } from "./studies.js";

const STEPS = 100;

function middle({ values, start, stop, scale }) {
  if (values) return values[Math.floor(values.length / 2)];
  return rounded(scale === "log" ? Math.sqrt(start * stop) : (start + stop) / 2, 4);
}

/** A request's model in full: a family or a text, and `parameters`. */
export function modelOf({ model: given }) {
  const model = typeof given === "string" ? { text: given } : given;
  const family = model.equations ? "equations" : model.stages ? "flows" : "sis";
  return { ...(isText(model) ? {} : { family }), ...model, parameters: { ...model.parameters } };
}

export function viewOf({ path, body, plot }, reading) {
  const { model: _, initial = reading ? {} : null, bounds, ...fields } = body;
  const [picture, column] = (plot ?? "").split(":");
  const view = {
    model: modelOf(body),
    reading,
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
    const has = resolved(view).parameters[axis.parameter] ?? reading?.initial[axis.initial];
    if (has !== undefined) continue;
    if (axis.parameter) view.model.parameters[axis.parameter] ??= middle(axis);
    else if (initial) view.initial = { [axis.initial]: middle(axis), ...view.initial };
  }
  return view;
}
