// Figures of a sweep. Beside the usual, each has `read(place)`: the point's `values` and a `text`.

import { rounded, shown, shownBesideOne } from "../numbers.js";
import { MEASURES } from "../view/studies.js";
import { DIVERGING, GREYS, INK, PALETTE, SEQUENTIAL, channels, ramp } from "./colours.js";
import { cells, density, dots, level, line } from "./marks.js";
import { Scale, extent, nearest } from "./scale.js";

const THRESHOLDS = { lyapunov: 0, invasion_exponent: 0, R0: 1 };
const NO_PERIOD = "no period found";
const OTHER = "other";
const GAPS = new Map([
  [NO_PERIOD, INK],
  [OTHER, "#ffffff"],
  ["undefined", GREYS.dark],
  ["diverged", GREYS.middle],
  ["out of range", GREYS.light],
]);

const gapOf = (status) => ({ 2: "diverged", 3: "out of range" })[status] ?? "undefined";
const patch = ([label, colour]) => ({ label, colour, patch: true });

function attractorName({ kind, period, points }, index) {
  const what = kind === "cycle" ? `${period}-cycle` : kind;
  const absent = Object.keys(points[0] ?? {}).filter((name) => points.every((x) => x[name] === 0));
  return `${index}: ${what}${absent.length ? `, ${absent.join(" = ")} = 0` : ""}`;
}

/** For a measure that is no quantity, the name of each point's category. Points are flattened. */
function categoriesOf({ measures, status, attractors }, measure) {
  const statuses = status.flat();
  const named = (grid, name, lacking = "undefined") =>
    grid
      .flat()
      .map((x, i) => (x !== null ? name(x, i) : statuses[i] < 2 ? lacking : gapOf(statuses[i])));
  if (measure === "period") return named(measures.period, (x) => `period ${x}`, NO_PERIOD);
  if (measure === "basin") return named(measures.basin, (x) => attractorName(attractors[x], x));
  if (measure !== "persists") return null;
  const grids = Object.entries(measures.persists).map(([name, grid]) => [name, grid.flat()]);
  return named(grids[0][1], (_, i) => {
    if (grids.some(([, grid]) => grid[i] === null)) return "undefined";
    const alive = grids.filter(([, grid]) => grid[i]).map(([name]) => name);
    return alive.join(" and ") || "none persists";
  });
}

/** Colours for the commonest categories, in the order of their names. */
function categoryColours(names) {
  const counts = new Map();
  for (const name of names) counts.set(name, (counts.get(name) ?? 0) + 1);
  const own = [...counts.keys()].filter((name) => !GAPS.has(name));
  const commonest = own.sort((a, b) => counts.get(b) - counts.get(a)).slice(0, PALETTE.length);
  commonest.sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  if (own.length > commonest.length) counts.set(OTHER, 1);
  const gaps = [...GAPS].filter(([name]) => counts.has(name));
  return new Map([...commonest.map((name, i) => [name, PALETTE[i]]), ...gaps]);
}

/** The 2nd percentile. Exponents plunge at superstable points, and would dwarf the rest. */
function floorOf(values) {
  const sorted = Float64Array.from(values.filter(Number.isFinite)).sort();
  return sorted[Math.floor(sorted.length / 50)] ?? 0;
}

/** A colour bar, and the share of it at which a value lies. A threshold is at its middle. */
function colourBar(label, values, threshold) {
  const [least, most] = extent([values]);
  if (threshold === undefined) {
    const scale =
      most - least > 1e-11 * Math.abs(most)
        ? new Scale(label, [least, most])
        : new Scale(label, [most, most]);
    const ticks = scale.ticks(5).map(([value, text]) => [scale.share(value), text]);
    return { label, stops: SEQUENTIAL, ticks, share: (value) => scale.share(value) };
  }
  const reach = (distance) => (distance > 0 ? rounded(distance, 2) : 1);
  const [below, above] = [reach(threshold - floorOf(values)), reach(most - threshold)];
  const ticks = [
    [0, (least < threshold - below ? "≤ " : "") + shown(threshold - below, 8)],
    [0.5, shown(threshold)],
    [1, (most > threshold + above ? "≥ " : "") + shown(threshold + above, 8)],
  ];
  const share = (value) => 0.5 + (value - threshold) / (value < threshold ? below : above) / 2;
  return { label, stops: DIVERGING, ticks, share };
}

function plane({ axes, status }, { label, names, values, threshold }) {
  const [xs, ys] = axes.map((axis) => axis.values);
  const marks = (colourOf) => [cells(xs, ys, (i, j) => colourOf(i * ys.length + j))];
  const statuses = status.flat();
  const gaps = () => values.flatMap((value, i) => (value === null ? [gapOf(statuses[i])] : []));
  const colours = categoryColours(names ?? gaps());
  const legend = [...colours].map(patch);
  const known = (name) => channels(colours.get(name) ?? GAPS.get(OTHER));
  if (names) return { legend, marks: marks((i) => known(names[i])) };
  const bar = colourBar(label, values, threshold);
  const shade = ramp(bar.stops);
  const colourOf = (i) =>
    values[i] === null ? known(gapOf(statuses[i])) : shade(bar.share(values[i]));
  return { legend, bar, marks: marks(colourOf) };
}

function curve({ axes: [axis] }, { label, names, values, threshold, orbits }, window) {
  const xs = axis.values;
  const up = (lists) => (window ? new Scale(label, window) : Scale.around(label, lists));
  if (names) {
    const colours = categoryColours(names);
    const y = Object.assign(new Scale(label, [0, 1]), { ticks: () => [] });
    const colourAt = (i) => channels(colours.get(names[i]) ?? GAPS.get(OTHER));
    return { y, legend: [...colours].map(patch), marks: [cells(xs, [0], colourAt)], flat: true };
  }
  if (orbits) {
    const lists = orbits.map((orbit) => orbit ?? []);
    const even = xs.length >= 200 && isEven(xs, axis.scale);
    const sparse = () =>
      lists.map((list, i) =>
        dots(
          list.map(() => xs[i]),
          list,
          { colour: INK, radius: 1.2 },
        ),
      );
    return { y: up(lists), marks: even ? [density(xs, lists)] : sparse() };
  }
  const style = { colour: PALETTE[0], radius: xs.length < 60 ? 2.5 : 0.7 };
  const guides = threshold === undefined ? [] : [threshold];
  const marks = [...guides.map(level), line(xs, values, style), dots(xs, values, style)];
  const floor = threshold === 0 ? Math.min(2 * floorOf(values), 0) : -Infinity;
  const inView = values.map((value) => (value === null ? null : Math.max(value, floor || value)));
  return { y: up([inView, guides]), marks };
}

function isEven(values, scale) {
  const along = new Scale("", [values[0], values.at(-1)], scale === "log");
  return values.every((value, i) => Math.abs(along.share(value) * (values.length - 1) - i) < 0.1);
}

export function sweepFigure(reply, measure, column, window) {
  const { axes, measures, status } = reply;
  const grid = column === undefined ? measures[measure] : measures[measure][column];
  const names = categoriesOf(reply, measure);
  const orbits = measure === "orbit" ? grid : null;
  const label = orbits ? column : `${MEASURES[measure]}${column ? ` of ${column}` : ""}`;
  const values = names || orbits ? null : grid.flat();
  const data = { label, names, orbits, values, threshold: THRESHOLDS[measure] };

  const scales = axes.map(({ name, kind, scale, values }) => {
    const title = kind === "initial" ? `initial ${name}` : name;
    return new Scale(title, extent([values]), scale === "log" && values.every((x) => x > 0));
  });
  const finders = axes.map((axis, i) => nearest(scales[i], axis.values));
  const statuses = status.flat();
  function read(place) {
    const indexes = finders.map((find, i) => find(place[i]));
    const point = indexes.reduce((flat, index, i) => flat * axes[i].values.length + index, 0);
    const show = measure === "R0" ? shownBesideOne : shown;
    const value = values && (values[point] === null ? gapOf(statuses[point]) : show(values[point]));
    const text = names?.[point] ?? (value && `${label} ${value}`);
    return { values: indexes.map((index, i) => axes[i].values[index]), text };
  }
  return {
    title: `${orbits ? `Orbit diagram of ${column}` : label} over ${scales.map((x) => x.label).join(" and ")}`,
    x: scales[0],
    y: scales[1],
    read,
    ...(axes.length === 2 ? plane(reply, data) : curve(reply, data, window)),
  };
}
