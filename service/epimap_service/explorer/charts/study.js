// Which figure a study's result makes.

import { axesOf } from "../view/studies.js";
import { continuationFigure } from "./continuation.js";
import { ensembleFigure } from "./ensemble.js";
import { phasePortrait } from "./orbit.js";
import { sweepFigure } from "./sweep.js";

const BY_COLUMN = ["orbit", "final", "mean", "min", "max"];
const HOST_PARAMETER = /^(birth_rate|death_rate|survival_probability|crowding|competition)/;

/** The measure to draw: the chosen one, or else the first that can be drawn. */
export function measureOf(study) {
  const line = axesOf(study).length === 1;
  const drawable = (study.fields.measures ?? []).filter((name) => line || name !== "orbit");
  return drawable.includes(study.measure) ? study.measure : drawable[0];
}

/** The columns of which the figure shows one. */
export function columnsOf({ request, reply }, study) {
  const measure = measureOf(study);
  const byPath = {
    "/sweeps": BY_COLUMN.includes(measure) ? reply.measures?.[measure] : {},
    "/continuation": reply.branches?.[0]?.series,
    "/ensembles": reply.mean,
  };
  return Object.keys(byPath[request.path] ?? {});
}

/** The chosen column; else the total if the study varies the host, and the infected if not. */
export function shownColumn(columns, study) {
  const hostly = axesOf(study).some(({ parameter }) => HOST_PARAMETER.test(parameter));
  const infected = columns.find((name) => /^I(_|$)/.test(name));
  return [study.column, hostly && "T", infected].find((x) => columns.includes(x)) ?? columns[0];
}

/** Null where the result has no picture. */
export function studyFigure(answer, study) {
  const { request, reply } = answer;
  const column = shownColumn(columnsOf(answer, study), study);
  if (request.path === "/continuation") return continuationFigure(answer, column, study.window);
  if (request.path === "/ensembles") return ensembleFigure(reply, column);
  if (request.path === "/sweeps") {
    const measure = measureOf(study);
    return measure && reply.axes.length <= 2
      ? sweepFigure(reply, measure, column, study.window)
      : null;
  }
  if (!reply.points.length) return null;
  // A cycle is closed by its first point.
  const points = reply.period ? [...reply.points, reply.points[0]] : reply.points;
  const series = Object.keys(points[0]).map((name) => [name, points.map((point) => point[name])]);
  const valued = series.filter(([, values]) => values[0] !== null);
  return phasePortrait(Object.fromEntries(valued), {});
}
