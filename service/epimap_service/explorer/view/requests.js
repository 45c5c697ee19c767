// The requests that a view stands for.

import { declared, isText, isWritten, only } from "./model.js";
import { axesOf } from "./studies.js";

/** A compartment that is being renamed keeps its entry in the view, but is not sent. */
function present(model, entries) {
  if (isText(model)) return Object.keys(entries ?? {}).length ? entries : undefined;
  return entries && isWritten(model) ? only(entries, (x) => declared(model).includes(x)) : entries;
}

export function modelRequest(path, { model, initial }, fields = {}) {
  return { path, body: { model, initial: present(model, initial) ?? undefined, ...fields } };
}

export function orbitRequest(view) {
  const { steps, transient, every, outputs, scenarios } = view.orbit;
  return modelRequest("/simulate", view, { steps, transient, every, outputs, scenarios });
}

export const equilibriaRequest = (view) =>
  modelRequest("/equilibria", view, { bounds: present(view.model, view.bounds) });

/** Without the values that the study varies, so that moving those does not outdate it. */
export function studyRequest({ model, initial, bounds, study }) {
  const fixed = (kind) => (name) => !axesOf(study).some((axis) => axis[kind] === name);
  const rest = {
    model: { ...model, parameters: only(model.parameters, fixed("parameter")) },
    initial: initial && only(initial, fixed("initial")),
  };
  const searched = study.path === "/continuation" ? present(model, bounds) : undefined;
  return modelRequest(study.path, rest, { ...study.fields, bounds: searched });
}
