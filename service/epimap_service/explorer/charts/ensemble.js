// The fan of a stochastic ensemble.

import { shown } from "../numbers.js";
import { PALETTE } from "./colours.js";
import { band, line } from "./marks.js";
import { stepScale } from "./orbit.js";
import { Scale } from "./scale.js";

export function ensembleFigure({ t, mean, levels, quantiles, runs }, column) {
  const sorted = levels
    .map((level, i) => [level, quantiles[column][i]])
    .sort((a, b) => a[0] - b[0]);
  const percent = (level) => `${shown(100 * level)}%`;
  const [marks, legend] = [[], []];
  while (sorted.length > 1) {
    const [[low, lows], [high, highs]] = [sorted.shift(), sorted.pop()];
    marks.push(band(t, lows, highs, `${PALETTE[0]}33`));
    // Bands lie on each other, so each looks darker than the one before.
    const opacity = Math.round(255 * (1 - 0.8 ** marks.length)).toString(16);
    const label = `${percent(low)} to ${percent(high)}`;
    legend.push({ label, colour: PALETTE[0] + opacity, patch: true });
  }
  const curves = sorted.map(([level, values]) => [
    values,
    { label: level === 0.5 ? "median" : percent(level), colour: PALETTE[0] },
  ]);
  curves.push([mean[column], { label: "mean", colour: PALETTE[1], dash: [6, 3] }]);
  return {
    title: `${column} in ${runs} runs`,
    x: stepScale(t),
    y: Scale.around(column, [mean[column], ...quantiles[column]]),
    legend: [...legend, ...curves.map(([, style]) => style)],
    marks: [...marks, ...curves.map(([values, style]) => line(t, values, style))],
  };
}
