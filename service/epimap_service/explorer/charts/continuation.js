// Branches of equilibria and cycles: solid where stable, dashed where not.

import { GREYS, lineStyle } from "./colours.js";
import { labels, line } from "./marks.js";
import { Scale } from "./scale.js";

const DASH = [5, 4];

export const bifurcationName = (kind) =>
  kind === "neimark_sacker" ? "Neimark–Sacker" : kind.replace("_", " ");

/** A segment is stable if either end is, since a bifurcation's own point is not counted so. */
function stretches(stable) {
  const found = [];
  for (let i = 1; i < stable.length; i += 1) {
    const solid = Boolean(stable[i - 1] || stable[i]);
    if (found.at(-1)?.solid === solid) found.at(-1).stop = i + 1;
    else found.push({ solid, start: i - 1, stop: i + 1 });
  }
  return found;
}

export function continuationFigure({ request, reply }, column, window) {
  const { parameter, branches, bifurcations } = reply;
  const periods = [...new Set(branches.map(({ period }) => period))].sort((a, b) => a - b);
  const colourOf = (period) => lineStyle(periods.indexOf(period)).colour;
  const marks = branches.flatMap(({ period, values, orbit, stable }) =>
    stretches(stable).flatMap(({ solid, start, stop }) =>
      Array.from({ length: period }, (_, phase) => {
        const ys = orbit[column].slice(start, stop).map((states) => states[phase]);
        const style = { colour: colourOf(period), dash: solid ? [] : DASH, width: solid ? 2 : 1.2 };
        return line(values.slice(start, stop), ys, style);
      }),
    ),
  );
  const points = bifurcations.map(({ kind, value, state }) => ({
    x: value,
    y: state[column],
    text: bifurcationName(kind),
  }));
  const ends = [request.body.start, request.body.stop].map(Number).sort((a, b) => a - b);
  const x = new Scale(parameter, ends);
  const label = column ?? "no branch found";
  return {
    title: `Branches of ${label} over ${parameter}`,
    x,
    y: window
      ? new Scale(label, window)
      : Scale.around(
          label,
          branches.flatMap((x) => x.orbit[column]),
        ),
    legend: [
      ...periods.map((period) => ({
        label: period === 1 ? "equilibrium" : `${period}-cycle`,
        colour: colourOf(period),
        patch: true,
      })),
      { label: "stable", colour: GREYS.dark },
      { label: "unstable", colour: GREYS.dark, dash: DASH },
    ],
    marks: [...marks, labels(points)],
    read: ([share]) => ({ values: [x.roundValue(share)] }),
  };
}
