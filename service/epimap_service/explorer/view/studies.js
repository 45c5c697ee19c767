// The analyses that run when asked: a `study` is a route's `path` and its other `fields`.

import { roundUp } from "../numbers.js";
import { declared, isScheduled, isWritten, resolved } from "./model.js";

export const STUDIES = {
  "/sweeps": "Sweep",
  "/continuation": "Continuation",
  "/attractor": "Attractor",
  "/ensembles": "Stochastic ensemble",
};

export const MEASURES = {
  orbit: "orbit diagram",
  lyapunov: "Lyapunov exponent",
  period: "period",
  R0: "R₀",
  invasion_exponent: "invasion exponent",
  persists: "what persists",
  basin: "attractor reached",
  final: "final value",
  mean: "mean",
  min: "minimum",
  max: "maximum",
};

/** What the study varies, each as a sweep's axis. */
export const axesOf = ({ path, fields }) =>
  path === "/continuation" ? [fields] : (fields.axes ?? []);

export const withAxes = (study, axes) => ({
  ...study,
  fields: study.path === "/continuation" ? axes[0] : { ...study.fields, axes },
});

export const variable = (model) =>
  Object.keys(model.parameters).filter((name) => !isScheduled(model, name));

/** The parameter that people most often want to change. */
export const likeliest = (names) =>
  names.find((name) => /^(transmission|beta)/.test(name)) ?? names[0];

/** An axis for `{parameter}` or `{initial}` that spans its present value. */
export function axisAround(view, target) {
  const [model, initial] = [resolved(view), { ...view.reading?.initial, ...view.initial }];
  const value = Number(model.parameters[target.parameter] ?? initial?.[target.initial]) || 0.5;
  const share = !isWritten(model) && /probability|dispersal/.test(target.parameter);
  const end = share ? 1 : roundUp(2 * Math.abs(value));
  return { ...target, start: value < 0 ? -end : 0, stop: value < 0 ? 0 : end };
}

export function newStudy(view, path = "/sweeps") {
  const model = resolved(view);
  const parameter = likeliest(variable(model));
  const axis = axisAround(view, parameter ? { parameter } : { initial: declared(model)[0] });
  const fields = {
    "/sweeps": { axes: [{ ...axis, count: 600 }], measures: ["orbit", "lyapunov"] },
    "/continuation": { parameter, start: axis.start, stop: axis.stop },
    "/attractor": {},
    "/ensembles": { steps: 100, runs: 1000, seed: 1 },
  };
  return { path, fields: fields[path] };
}

/** Whether it is small enough to start because an address says so. */
export function isModest(study) {
  const { transient, steps, runs, keep, measures, max_period: period } = study.fields;
  const sizes = axesOf(study).map((axis) => axis.values?.length ?? axis.count ?? 1);
  const points = sizes.reduce((a, b) => a * b, study.path === "/ensembles" ? (runs ?? 1000) : 1);
  const work = points * (Number(transient ?? 1000) + Number(steps ?? 1000) + Number(period ?? 0));
  const numbers = points * (measures?.includes("orbit") ? (keep ?? 100) : 1);
  return work <= 2e9 && numbers <= 2e6;
}
