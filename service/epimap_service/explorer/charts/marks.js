// What is drawn between the axes. Each mark is a function of a canvas context and a `frame`,
// which has the plot's `width`, `height` and pixel `ratio`, its scales, and `at(x, y)` in pixels.

import { GREYS, INK, channels } from "./colours.js";
import { nearest } from "./scale.js";

function trace(context, frame, xs, ys) {
  let joined = false;
  xs.forEach((x, i) => {
    const point = frame.at(x, ys[i]);
    const finite = point.every(Number.isFinite);
    if (finite) context[joined ? "lineTo" : "moveTo"](...point);
    joined = finite;
  });
}

export const line =
  (xs, ys, { colour, dash = [], width = 1.5 }) =>
  (context, frame) => {
    Object.assign(context, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
    context.setLineDash(dash);
    context.beginPath();
    trace(context, frame, xs, ys);
    context.stroke();
  };

export const dots =
  (xs, ys, { colour, radius }) =>
  (context, frame) => {
    context.fillStyle = colour;
    xs.forEach((x, i) => {
      context.beginPath();
      context.arc(...frame.at(x, ys[i]), radius, 0, 2 * Math.PI);
      context.fill();
    });
  };

/** A dashed line across the plot at a threshold. */
export const level = (value) => (context, frame) => {
  const style = { colour: GREYS.dark, dash: [4, 4], width: 1 };
  line([frame.x.low, frame.x.high], [value, value], style)(context, frame);
};

export const band = (xs, lows, highs, colour) => (context, frame) => {
  context.fillStyle = colour;
  context.beginPath();
  trace(context, frame, [...xs, ...xs.toReversed()], [...lows, ...highs.toReversed()]);
  context.fill();
};

/** Dots at `{x, y, text}`, each with its text unless that would cover another's. */
export const labels = (points) => (context, frame) => {
  const taken = [];
  dots(
    points.map(({ x }) => x),
    points.map(({ y }) => y),
    { colour: INK, radius: 3.5 },
  )(context, frame);
  Object.assign(context, { strokeStyle: "#fff", lineWidth: 3, textAlign: "left" });
  for (const { x, y, text } of points) {
    const [across, down] = frame.at(x, y);
    if (across < 0 || across > frame.width || down < 0 || down > frame.height) continue;
    const { width } = context.measureText(text);
    const left = Math.max(across - width - 6, 2);
    const top = down < 22 ? down + 12 : down - 11;
    const covers = (other) =>
      Math.abs(other.top - top) < 13 && left < other.right && other.left < left + width + 4;
    if (taken.some(covers)) continue;
    taken.push({ top, left, right: left + width + 4 });
    context.strokeText(text, left, top);
    context.fillText(text, left, top);
  }
};

/** Paints an image of `width` by `height` over the whole plot, a column at a time. */
function raster(context, frame, [width, height], paintColumn) {
  const image = new ImageData(width, height);
  for (let column = 0; column < width; column += 1) {
    paintColumn((column + 0.5) / width, (row, colour, opacity = 1) => {
      const at = 4 * ((height - 1 - row) * width + column);
      image.data.set(colour, at);
      image.data[at + 3] = 255 * opacity;
    });
  }
  const canvas = new OffscreenCanvas(width, height);
  canvas.getContext("2d").putImageData(image, 0, 0);
  context.imageSmoothingEnabled = false;
  context.drawImage(canvas, 0, 0, frame.width, frame.height);
}

/** A plane in which the point at `xs[i]` and `ys[j]` has the channels `colourAt(i, j)`. */
export const cells = (xs, ys, colourAt) => (context, frame) => {
  const size = [frame.width, frame.height].map((length) => Math.ceil(length * frame.ratio));
  const [across, up] = [nearest(frame.x, xs), nearest(frame.y, ys)];
  const rows = Array.from({ length: size[1] }, (_, row) => up((row + 0.5) / size[1]));
  raster(context, frame, size, (share, put) => {
    const i = across(share);
    let colour;
    rows.forEach((j, row) => put(row, j === rows[row - 1] ? colour : (colour = colourAt(i, j))));
  });
};

/** Each of `orbits` above its x, darker where it spends more of its time. */
export const density = (xs, orbits) => (context, frame) => {
  const width = Math.ceil(Math.min(frame.width * frame.ratio, xs.length));
  const height = Math.ceil(frame.height);
  const gathered = Array.from({ length: width }, () => []);
  xs.forEach((x, i) => gathered[Math.round(frame.x.share(x) * (width - 1))]?.push(orbits[i] ?? []));
  const ink = channels(INK);
  raster(context, frame, [width, height], (share, put) => {
    const values = gathered[Math.floor(share * width)].flat();
    const rows = values.map((value) => Math.floor(frame.y.share(value) * height));
    const inside = rows.filter((row) => row >= 0 && row < height);
    const counts = new Uint32Array(height);
    for (const row of inside) counts[row] += 1;
    counts.forEach((count, row) => {
      if (count) put(row, ink, Math.min(1, 0.3 * ((count * height) / inside.length) ** 0.4));
    });
  });
};
