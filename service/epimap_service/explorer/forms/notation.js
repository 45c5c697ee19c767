// Equations, flows and schedules as lines of text, and back. The service reads the formulas.

import { typed } from "../numbers.js";

const ASSIGNMENT = /^([^=:'′’]+?)\s*(['′’]?)\s*=\s*(.*)$/;
const FLOW = /^([^:]*?)\s*(?:->|→)\s*([^:]*?)\s*:\s*(rate|probability|count)\s+(.*)$/;

const linesOf = (text) => text.split("\n").map((line, i) => [line.trim(), i + 1]);
const filled = (text) => linesOf(text).filter(([line]) => line);
const assignments = (formulas = {}, mark = "") =>
  Object.entries(formulas).map(([name, formula]) => `${name}${mark} = ${formula}`);
const unlessEmpty = (map) => (map.size ? Object.fromEntries(map) : undefined);

function refuse(number, advice) {
  throw new SyntaxError(`Line ${number}: ${advice}`);
}

function put(map, name, value, number) {
  if (map.has(name)) refuse(number, `${name} is given twice. Keep one.`);
  map.set(name, value);
}

export const names = {
  write: (list = []) => list.join(", "),
  read: (text) => text.split(/[\s,]+/).filter(Boolean),
};

export const numbers = {
  write: names.write,
  // Not at a bare comma: 0,5 may be meant as a half.
  read: (text) => text.split(/,?\s+/).filter(Boolean).map(typed),
};

export const equations = {
  write: (model) =>
    [...assignments(model.equations, "'"), ...assignments(model.definitions)].join("\n"),
  read(text) {
    const [next, definitions] = [new Map(), new Map()];
    for (const [line, number] of filled(text)) {
      const [, name, prime, formula] = line.match(ASSIGNMENT) ?? [];
      if (!name) refuse(number, "write x' = … for a next value, or N = … for a definition.");
      put(prime ? next : definitions, name, formula, number);
    }
    if (!next.size) refuse(1, "give at least one next value, as in x' = r*x*(1 - x).");
    return { equations: Object.fromEntries(next), definitions: unlessEmpty(definitions) };
  },
};

export const formulas = {
  write: (given) => assignments(given).join("\n"),
  read(text) {
    const found = new Map();
    for (const [line, number] of filled(text)) {
      const [, name, , formula] = line.match(ASSIGNMENT) ?? [];
      if (!name) refuse(number, "write a compartment and a formula, as in I = beta*S*I.");
      put(found, name, formula, number);
    }
    return unlessEmpty(found);
  },
};

function flowLine({ from = "", to = "", ...amounts }) {
  const amount = Object.entries(amounts).flat().join(" ");
  return `${`${from} -> ${to}`.trim()}: ${amount}`;
}

export const flows = {
  write({ stages = [], definitions }) {
    const moves = stages.flatMap((stage) => ["then", ...stage.map(flowLine)]).slice(1);
    return [...moves, ...assignments(definitions)].join("\n");
  },
  read(text) {
    const [stages, definitions] = [[[]], new Map()];
    for (const [line, number] of filled(text)) {
      const [, from, to, kind, amount] = line.match(FLOW) ?? [];
      const [, name, prime, formula] = line.match(ASSIGNMENT) ?? [];
      const ends = { from: from || undefined, to: to || undefined };
      if (line === "then") stages.push([]);
      else if (kind) stages.at(-1).push({ ...ends, [kind]: amount });
      else if (name && !prime) put(definitions, name, formula, number);
      else refuse(number, "write S -> I: rate …, with rate, probability or count; N = …; or then.");
    }
    return { stages, definitions: unlessEmpty(definitions) };
  },
};

export const schedules = {
  write: (given = {}) =>
    Object.entries(given)
      .map(([name, { cycle, at = [], values = [] }]) => {
        const changes = values.map((value, i) => `${value} from ${at[i]}`);
        return `${name}: ${cycle ? `cycle ${cycle.join(", ")}` : changes.join(", ")}`;
      })
      .join("\n"),
  read(text) {
    const found = new Map();
    for (const [line, number] of filled(text)) {
      const [, name, cycle, rest] = line.match(/^([^:]+?)\s*:\s*(cycle\s)?(.+)$/) ?? [];
      const changes = (rest ?? "").split(/,\s/).map((x) =>
        x
          .trim()
          .split(/\s+from\s+/)
          .map(typed),
      );
      if (!name || (!cycle && changes.some((change) => change.length !== 2))) {
        refuse(number, "write beta: cycle 0.5, 0.1 or beta: 0.5 from 0, 0.1 from 30.");
      }
      const [values, at] = [0, 1].map((i) => changes.map((change) => change[i]));
      put(found, name, cycle ? { cycle: numbers.read(rest) } : { at, values }, number);
    }
    return unlessEmpty(found);
  },
};
