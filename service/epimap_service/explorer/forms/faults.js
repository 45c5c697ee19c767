// A refusal's faults, each beside the field that it points at.

import { el, fill } from "../dom.js";
import { same } from "../service/latest.js";

/** The formula at fault with the column marked, where the detail gives one. */
function excerpt({ pointer, detail }, body) {
  const column = Number(detail.match(/^\S+, column (\d+):/)?.[1]);
  const keys = pointer.split("/").slice(1);
  const formula = keys.reduce(
    (x, key) => x?.[key.replaceAll("~1", "/").replaceAll("~0", "~")],
    body,
  );
  if (!column || typeof formula !== "string") return null;
  const letters = [...formula];
  const rest = letters.slice(column - 1).join("");
  const [word] = rest.match(/^[\p{L}\p{N}_]+|^./u) ?? [" "];
  const before = letters.slice(0, column - 1).join("");
  return el("pre", {}, before, el("mark", {}, word), rest.slice(word.length));
}

/**
 * Show the faults of `answer` in the fields under `roots`.
 * Returns the details that no field took.
 */
export function placeFaults(roots, answer) {
  const fields = roots.flatMap((root) => [...root.querySelectorAll(".field")]);
  const found = new Map(fields.map((field) => [field, []]));
  const unplaced = [];
  for (const fault of answer?.problem?.errors ?? []) {
    const depth = ({ pointers }) =>
      Math.max(0, ...pointers.map((x) => (`${fault.pointer}/`.startsWith(`${x}/`) ? x.length : 0)));
    const [nearest] = fields.filter(depth).sort((a, b) => depth(b) - depth(a));
    if (nearest) found.get(nearest).push(fault);
    else unplaced.push(fault.detail);
  }
  for (const [field, faults] of found) {
    field.mark?.(faults, answer);
    if (same(faults, field.faults ?? [])) continue;
    field.faults = faults;
    field.control.setAttribute("aria-invalid", faults.length > 0);
    const lines = faults.map((x) => [
      el("p", {}, x.detail),
      field.locate?.(x) ?? excerpt(x, answer?.request.body),
    ]);
    fill(field.querySelector(".fault"), lines);
    if (faults.length) field.closest("details")?.setAttribute("open", "");
  }
  return unplaced;
}
