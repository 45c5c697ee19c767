// Numbers as people type and read them.

/** The number that `text` is. Anything else stays text, so that the service explains the fault. */
export function typed(text) {
  const [, digits] = text.trim().match(/^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i) ?? [];
  const value = Number(text);
  const lost = (value === 0 && /[1-9]/.test(digits)) || /^\d{16,20}$/.test(digits);
  return digits && Number.isFinite(value) && !lost ? value : text;
}

export const rounded = (value, digits) => Number(value.toPrecision(Math.min(digits, 17)));

export function shown(value, digits = 5) {
  if (!Number.isFinite(value)) return "undefined";
  const near = Number.isFinite(rounded(value, digits)) ? rounded(value, digits) : value;
  const plain = near === 0 || (Math.abs(near) >= 1e-4 && Math.abs(near) < 1e6);
  return (plain ? String(near) : near.toExponential().replace("+", "")).replaceAll("-", "−");
}

/** With enough digits to tell which side of 1 it is on, unless only rounding puts it there. */
export function shownBesideOne(value) {
  let digits = 5;
  while (value && value !== 1 && rounded(value, digits) === 1 && digits < 13) digits += 1;
  return shown(value, digits);
}

/** An estimate, to the digits that its error leaves it. One that has none is shown by `exact`. */
export function withError(value, error, exact = shown) {
  if (value === null || !error) return exact(value);
  const places = 1 - Math.floor(Math.log10(error));
  if (places < 0 || places > 7) return `${exact(value)} ± ${shown(error, 2)}`;
  return `${value.toFixed(places)} ± ${error.toFixed(places)}`.replace("-", "−");
}

/** The least of 1, 2 and 5 times a power of ten that is `value` or more. */
export function roundUp(value) {
  const power = Math.floor(Math.log10(value));
  return [1, 2, 5, 10].map((k) => Number(`${k}e${power}`)).find((x) => x >= value) ?? value;
}

/** `value` to the decimal place of `precision`. */
export function roundedTo(value, precision) {
  const places = (x) => Math.floor(Math.log10(Math.abs(x)));
  const digits = places(value) - places(precision) + 1;
  return digits >= 1 ? rounded(value, digits) : 0;
}
