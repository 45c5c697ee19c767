// A figure on a canvas. A figure has scales `x` and `y`, `marks`, a `title` for those who cannot
// see it, and perhaps a `legend` of styles with labels or a colour `bar`.

import { GREYS, INK } from "./colours.js";

const LINE = 18;
const BAR = 12;

/** Where each entry of the legend goes, in rows that fit `width`. */
function legendPlaces(context, legend, width) {
  let [left, row] = [0, 0];
  return legend.map(({ label }) => {
    const length = context.measureText(label).width + 36;
    if (left && left + length > width + 14) [left, row] = [0, row + 1];
    left += length;
    return [left - length, row];
  });
}

function paintLegend(context, legend, places, left) {
  context.textAlign = "left";
  legend.forEach(({ label, colour, dash, patch }, i) => {
    const [x, y] = [left + places[i][0], (places[i][1] + 0.5) * LINE];
    context.save();
    if (patch) {
      context.fillStyle = colour;
      context.fillRect(x + 6, y - 5.5, 11, 11);
      context.strokeRect(x + 6, y - 5.5, 11, 11);
    } else {
      Object.assign(context, { strokeStyle: colour, lineWidth: 2 });
      context.setLineDash(dash ?? []);
      context.stroke(new Path2D(`M${x} ${y}h17`));
    }
    context.restore();
    context.fillText(label, x + 22, y);
  });
}

function upright(context, text, x, y, length) {
  context.save();
  context.translate(x, y);
  context.rotate(-Math.PI / 2);
  context.textAlign = "center";
  context.fillText(text, 0, 0, length);
  context.restore();
}

function paintBar(context, { label, stops, ticks }, left, top, height, right) {
  const gradient = context.createLinearGradient(0, top + height, 0, top);
  stops.forEach((colour, i) => gradient.addColorStop(i / (stops.length - 1), colour));
  context.fillStyle = gradient;
  context.fillRect(left, top, BAR, height);
  context.strokeRect(left, top, BAR, height);
  Object.assign(context, { fillStyle: INK, textAlign: "left" });
  for (const [share, text] of ticks)
    context.fillText(text, left + BAR + 4, top + height * (1 - share));
  upright(context, label, right - 8, top + height / 2, height);
}

/** Returns the box between the axes, in the units of `width` and `height`. */
export function paint(canvas, figure, width, height, ratio) {
  const { x, y, marks, bar, legend = [] } = figure;
  Object.assign(canvas, { width: Math.round(width * ratio), height: Math.round(height * ratio) });
  const context = canvas.getContext("2d");
  context.scale(ratio, ratio);
  context.fillStyle = "#fff";
  context.fillRect(0, 0, width, height);
  context.font = "12.5px system-ui, sans-serif";
  Object.assign(context, { fillStyle: INK, strokeStyle: GREYS.dark, textBaseline: "middle" });
  const widest = (ticks) =>
    Math.max(0, ...ticks.map(([, text]) => context.measureText(text).width));

  const yTicks = y.ticks(Math.round(height / 45));
  const left = Math.ceil(widest(yTicks)) + 30;
  const across = Math.max(width - left - (bar ? Math.ceil(widest(bar.ticks)) + BAR + 34 : 14), 20);
  const places = legendPlaces(context, legend, width - left - 14);
  const top = 8 + (legend.length ? (places.at(-1)[1] + 1) * LINE - 4 : 0);
  const down = Math.max(height - top - 42, 20);
  const box = { left, top, width: across, height: down };

  context.save();
  context.translate(left, top);
  context.clip(new Path2D(`M0 0H${across}V${down}H0Z`));
  const at = (a, b) => [x.share(a) * across, (1 - y.share(b)) * down];
  for (const mark of marks) {
    context.save();
    mark(context, { ...box, ratio, x, y, at });
    context.restore();
  }
  context.restore();

  context.strokeRect(left - 0.5, top - 0.5, across + 1, down + 1);
  context.textAlign = "right";
  for (const [value, text] of yTicks) {
    const place = top + (1 - y.share(value)) * down;
    context.fillRect(left - 5, place - 0.5, 4, 1);
    context.fillText(text, left - 8, place);
  }
  context.textAlign = "center";
  const room = Math.max(widest(x.ticks(8)) + 16, 48);
  for (const [value, text] of x.ticks(Math.max(Math.floor(across / room), 2))) {
    const place = left + x.share(value) * across;
    context.fillRect(place - 0.5, top + down + 1, 1, 4);
    context.fillText(text, Math.min(place, width - widest([[value, text]]) / 2), top + down + 14);
  }
  context.fillText(x.label, left + across / 2, height - 9, across);
  // A figure of stacked strips has a label for each, from the bottom up.
  [y.label].flat().forEach((label, i, { length }) => {
    upright(context, label, 9, top + down * (1 - (i + 0.5) / length), down / length);
  });
  paintLegend(context, legend, places, left);
  if (bar) paintBar(context, bar, left + across + 10, top, down, width);
  return box;
}
