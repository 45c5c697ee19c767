// Colours that colour-blind readers can tell apart.

/** Okabe and Ito's palette. */
export const PALETTE = [
  "#0072b2",
  "#d55e00",
  "#009e73",
  "#e69f00",
  "#cc79a7",
  "#56b4e9",
  "#f0e442",
];
export const INK = "#1b1f24";
export const GREYS = { dark: "#555b63", middle: "#9aa1a9", light: "#d9dde2" };

/** Stops along viridis. */
export const SEQUENTIAL = ["#440154", "#3b528b", "#21918c", "#5ec962", "#fde725"];
/** Blue through white to red. */
export const DIVERGING = ["#053061", "#4393c3", "#f7f7f7", "#e58368", "#8e0f26"];

export const channels = (colour) => [1, 3, 5].map((i) => parseInt(colour.slice(i, i + 2), 16));

/** The channels at `share` of the way through `stops`. */
export function ramp(stops) {
  const known = stops.map(channels);
  return (share) => {
    const place = Math.min(Math.max(share, 0), 1) * (known.length - 1);
    const i = Math.min(Math.floor(place), known.length - 2);
    return known[i].map((low, k) => Math.round(low + (known[i + 1][k] - low) * (place - i)));
  };
}

/** The style of series `index`. Yellow is too pale for a line, and dashes tell repeats apart. */
export const lineStyle = (index) => ({
  colour: PALETTE[index % 6],
  dash: [[], [7, 3], [2, 3]][Math.floor(index / 6) % 3],
});
