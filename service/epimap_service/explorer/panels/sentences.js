// Replies in plain words.

import { shown } from "../numbers.js";

const listed = (names) => new Intl.ListFormat("en").format(names);

/** What an orbit or a host does in the long run, as a predicate. */
export function behaviour(kind, period) {
  const phrases = {
    equilibrium: "settles at an equilibrium",
    cycle: `settles on a cycle of ${period} steps`,
    quasiperiodic: "oscillates without ever repeating (it is quasiperiodic)",
    chaos: "is chaotic",
    divergent: "diverges",
    growth: "grows without bound",
    decline: "declines towards zero",
    extinction: "dies out",
  };
  return phrases[kind] ?? "does something that could not be determined";
}

function sum(weights) {
  const terms = Object.entries(weights).map(([name, weight]) => {
    const factor = shown(Math.abs(weight));
    return `${weight < 0 ? "−" : "+"} ${factor === "1" ? "" : `${factor}·`}${name}`;
  });
  return terms.join(" ").replace(/^\+ /, "");
}

/** What the service found out about the variables, beyond what the model says of them. */
export function structureSentences({ carriers, feeds, counts, conserved }, infected) {
  const found = infected ? carriers.filter((name) => !infected.includes(name)) : [];
  const totals = conserved.filter((each) => Object.values(each).every((weight) => weight > 0));
  return [
    found.length && `The disease is also carried by ${listed(found)}.`,
    ...Object.entries(feeds).map(([name, fed]) => `Strain ${name} gives rise to ${listed(fed)}.`),
    counts.length && `Only a record, and no part of the dynamics: ${listed(counts)}.`,
    totals.length && `No step changes ${listed(totals.map(sum))}.`,
  ].filter(Boolean);
}

export function outcomeSentence(reply) {
  const { outcome, winners, strains, R0, system, demography } = reply;
  if (!strains.length) {
    return `There is no disease here, and the population ${behaviour(demography.regime, demography.period)}.`;
  }
  const several = strains.length > 1;
  const although = (surprising, side) =>
    R0 !== null && surprising ? `, although ${several ? "the largest " : ""}R₀ is ${side} 1` : "";
  const fades =
    system === "proportions" ? "The infected share falls to zero" : "The disease dies out";
  const sentences = {
    disease_free:
      reply.invasion_exponent > 0
        ? "The disease can break out, and then it dies out."
        : `${fades}${although(R0 > 1, "above")}.`,
    endemic: `Once introduced, the disease persists${although(R0 < 1, "below")}.`,
    exclusion: `Strain ${listed(winners)} persists and excludes the ${strains.length > 2 ? "others" : "other"}.`,
    coexistence: `Strains ${listed(winners)} coexist.`,
    neutral: `Strains ${listed(winners)} tie: they persist, in shares that depend on the start.`,
    bistable: several
      ? "Which strains persist, if any, depends on the start."
      : "The disease dies out from some starts and persists from others.",
    extinction: "The population itself dies out.",
  };
  return sentences[outcome] ?? "The outcome could not be determined.";
}
