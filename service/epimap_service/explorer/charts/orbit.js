// Figures of one orbit.

import { GREYS, INK, PALETTE, lineStyle } from "./colours.js";
import { dots, line } from "./marks.js";
import { Scale, extent } from "./scale.js";

const MOST_IN_LEGEND = 18;
const GUIDE = { colour: GREYS.middle, width: 0.7 };
const STRIP_GAP = 0.08;

export function stepScale(t) {
  return Object.assign(new Scale("step", [t[0], t.at(-1)]), { whole: true });
}

/** Columns that would lie flat beside the largest get a strip of their own, below the rest. */
function strips(series, names, log) {
  const size = (name) => Math.max(...extent([series[name], [0]]).map(Math.abs));
  const largest = Math.max(...names.map(size));
  const small = log ? [] : names.filter((name) => size(name) < largest / 30);
  const large = names.filter((name) => !small.includes(name));
  return small.some(size) ? [small, large] : [names];
}

function timeSeries({ t, series }, { column, log }) {
  const all = Object.keys(series);
  const names = all.includes(column) ? [column] : all;
  const style = (name) => ({ label: name, ...lineStyle(all.indexOf(name)) });
  const groups = strips(series, names, log);
  const height = (1 + STRIP_GAP) / groups.length - STRIP_GAP;
  const parts = groups.map((group, index) => {
    const lists = group.map((name) => series[name]);
    const omitted = log && lists.some((list) => list.some((value) => value <= 0));
    const label =
      (group.length > 4 ? "value" : group.join(", ")) + (omitted ? " (if positive)" : "");
    const scale = Scale.around(label, lists, log);
    const place = (value) => index * (height + STRIP_GAP) + height * scale.share(value);
    return { group, scale, place };
  });
  const y = new Scale(
    parts.map(({ scale }) => scale.label),
    [0, 1],
  );
  y.ticks = (most) =>
    parts.flatMap(({ scale, place }) =>
      scale.ticks(Math.ceil(most / parts.length) + 1).map(([value, text]) => [place(value), text]),
    );
  const curves = parts.flatMap(({ group, place }) =>
    group.flatMap((name) => {
      const ys = series[name].map(place);
      const joined = line(t, ys, { ...style(name), width: t.length > 301 ? 0.8 : 1.4 });
      return t.length <= 121 ? [joined, dots(t, ys, { ...style(name), radius: 1.9 })] : [joined];
    }),
  );
  const divider = line([t[0], t.at(-1)], [0.5, 0.5], { colour: GREYS.dark, width: 1 });
  return {
    title: `${names.join(", ")} from step ${t[0]} to ${t.at(-1)}`,
    x: stepScale(t),
    y,
    legend: names.length > 1 && names.length <= MOST_IN_LEGEND ? names.map(style) : [],
    // The first is drawn last, so that a total does not hide the compartment that equals it.
    marks: [...curves.reverse(), ...(parts.length > 1 ? [divider] : [])],
  };
}

/** Values against those `lag` steps later, with the map's `graph` if there is one. */
function cobweb(name, values, lag, graph) {
  const lists = graph ? [values, graph.xs] : [values];
  const [x, y] = ["t", `t + ${lag}`].map((step) => Scale.around(`${name}(${step})`, lists));
  const doubled = values.flatMap((value) => [value, value]);
  const few = values.length <= 301;
  const curve = { label: "the map", colour: PALETTE[0], width: 2 };
  const stairs = { label: "the orbit", colour: PALETTE[1], width: 0.9 };
  const diagonal = { label: "no change", colour: INK, width: 0.8, dash: [4, 4] };
  return {
    title: `${graph ? "Cobweb of " : ""}${y.label} against ${x.label}`,
    x,
    y: graph ? Scale.around(y.label, [...lists, graph.ys.filter((value) => value >= x.low)]) : y,
    legend: [...(graph ? [curve] : []), stairs, diagonal],
    marks: [
      line([x.low, x.high], [x.low, x.high], diagonal),
      ...(graph ? [line(graph.xs, graph.ys, curve)] : []),
      ...(few ? [line(doubled.slice(0, -1), doubled.slice(1), stairs)] : []),
      dots(values.slice(0, -1), values.slice(1), { ...stairs, radius: few ? 2.2 : 1 }),
    ],
  };
}

/** The two columns of a phase portrait: those chosen, or else the first ones. */
export function phaseAxes(columns, { x, y }) {
  const across = columns.includes(x) ? x : columns[0];
  return [across, columns.includes(y) ? y : columns.find((name) => name !== across)];
}

export function phasePortrait(series, choice, lag = 1) {
  const [across, up] = phaseAxes(Object.keys(series), choice);
  if (up === undefined) return cobweb(across, series[across], lag);
  const [xs, ys] = [series[across], series[up]];
  const radius = xs.length <= 301 ? 3 : xs.length <= 5000 ? 1.2 : 0.6;
  return {
    title: `${up} against ${across}`,
    x: Scale.around(across, [xs]),
    y: Scale.around(up, [ys]),
    marks: [
      ...(xs.length <= 301 ? [line(xs, ys, GUIDE)] : []),
      dots(xs, ys, { colour: PALETTE[0], radius }),
    ],
  };
}

export function orbitFigure(reply, choice) {
  const { t, series, graph } = reply;
  if (!choice.plot) return timeSeries(reply, choice);
  if (graph && choice.plot === "cobweb") return cobweb(graph.name, series[graph.name], 1, graph);
  return phasePortrait(series, choice, t[1] - t[0] || 1);
}
