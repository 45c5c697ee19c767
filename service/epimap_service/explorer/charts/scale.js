// An axis: where a value lies along it, and where its ticks go.

import { roundUp, roundedTo, shown } from "../numbers.js";

/** The least and the greatest finite value in these lists, or of the positive ones. */
export function extent(lists, positive = false) {
  let [low, high] = [Infinity, -Infinity];
  for (const list of lists) {
    for (const value of list) {
      if (!Number.isFinite(value) || (positive && value <= 0)) continue;
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  return low <= high ? [low, high] : positive ? [1, 10] : [0, 1];
}

export class Scale {
  constructor(label, [low, high], log = false) {
    if (low === high) [low, high] = low ? [low / 2, low * 1.5].sort((a, b) => a - b) : [-1, 1];
    Object.assign(this, { label, low, high, log });
    // Halved, so that the span between two large doubles is finite.
    this.forth = (x) => (log ? Math.log10(x ?? NaN) : (x ?? NaN) / 2);
    this.back = log ? (x) => 10 ** x : (x) => x * 2;
    this.origin = this.forth(low);
    this.span = this.forth(high) - this.origin;
  }

  /** One that holds the values with a margin. It does not magnify rounding error. */
  static around(label, lists, log = false) {
    const [low, high] = extent(lists, log);
    const flat = high - low <= 1e-11 * Math.abs(high);
    const tight = new Scale(label, [flat ? high : low, high], log);
    const ends = [tight.value(-0.04) || tight.low, tight.value(1.04)];
    return ends.every(Number.isFinite) ? new Scale(label, ends, log) : tight;
  }

  /** 0 at the low end and 1 at the high one; NaN for what cannot be drawn. */
  share(value) {
    if (value === null || (this.log && value <= 0)) return NaN;
    return (this.forth(value) - this.origin) / this.span;
  }

  value(share) {
    return this.back(this.origin + share * this.span);
  }

  /** The value at `share`, with no more digits than a pixel tells. */
  roundValue(share) {
    const value = this.value(share);
    const round = roundedTo(value, this.value(share + 1e-3) - value);
    return Math.min(Math.max(round, this.low), this.high);
  }

  /** Up to about `most` pairs of a value and its label. */
  ticks(most) {
    const decades = this.log && this.span >= 2;
    const [low, high] = decades ? [this.origin, this.origin + this.span] : [this.low, this.high];
    const step = Math.max(roundUp(high / most - low / most), decades || this.whole ? 1 : 0);
    const first = Math.ceil(low / step - 1e-9);
    return Array.from({ length: most + 2 }, (_, i) => (first + i) * step)
      .filter((value) => value <= high + 1e-9 * step)
      .map((value) => (decades ? Number(`1e${value}`) : roundedTo(value * (1 + 1e-15), step)))
      .map((value) => [value, shown(value, 15)]);
  }
}

/** A function that gives the index of the value nearest to a share of `scale`. */
export function nearest(scale, values) {
  const places = values.map((value, i) => [scale.share(value), i]).sort((a, b) => a[0] - b[0]);
  return (share) => {
    let [low, high] = [0, places.length - 1];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (share > (places[middle][0] + places[middle + 1][0]) / 2) low = middle + 1;
      else high = middle;
    }
    return places[low][1];
  };
}
