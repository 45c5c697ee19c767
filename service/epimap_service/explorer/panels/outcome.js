// R0, the invasion exponent and the outcome; or, for a map without infection, its attractor.

import { el } from "../dom.js";
import { shown, shownBesideOne, withError } from "../numbers.js";
import { Latest } from "../service/latest.js";
import { isWritten, resolved } from "../view/model.js";
import { modelRequest } from "../view/requests.js";
import { Answer, facts } from "./answer.js";
import { Exports } from "./exports.js";
import { behaviour, outcomeSentence } from "./sentences.js";

const sentence = (text) => el("p", { class: "sentence" }, text);

function strainFacts(strain, several) {
  const of = several ? ` of ${strain.name}` : "";
  const onAttractor = shownBesideOne(strain.R0_attractor);
  return [
    [`R₀${of}`, shownBesideOne(strain.R0)],
    strain.R0_attractor !== null &&
      onAttractor !== shownBesideOne(strain.R0) && [
        `R₀${of} on the attractor`,
        withError(strain.R0_attractor, strain.R0_attractor_error, shownBesideOne),
      ],
    [`Invasion exponent${of}`, withError(strain.invasion_exponent, strain.invasion_exponent_error)],
  ];
}

function thresholds(reply) {
  const { strains, invasions, demography, Rd, system } = reply;
  const host = behaviour(demography.regime, demography.period);
  return [
    sentence(outcomeSentence(reply)),
    facts(
      ...strains.flatMap((strain) => strainFacts(strain, strains.length > 1)),
      ...invasions.map(({ invader, resident, exponent, error }) => [
        `${invader} invading ${resident}`,
        withError(exponent, error),
      ]),
      Rd !== null && ["Demographic Rd", shownBesideOne(Rd)],
    ),
    strains.length > 0 && el("p", { class: "hint" }, `Without disease, the population ${host}.`),
    system === "proportions" && el("p", { class: "hint" }, "These are for shares, not counts."),
  ];
}

export function attractorFacts({ kind, period, lyapunov, lyapunov_error: errors, dimension }) {
  return [
    sentence(`The orbit ${behaviour(kind, period)}.`),
    facts(
      ...lyapunov.map((x, i) => [`Lyapunov exponent ${i + 1}`, withError(x, errors[i])]),
      dimension > 0 && ["Kaplan–Yorke dimension", shown(dimension, 4)],
    ),
  ];
}

const uninfected = (reply) => [
  attractorFacts(reply),
  el(
    "p",
    { class: "hint" },
    "R₀ and the invasion exponent do not apply: no compartment is infected.",
  ),
];

export class OutcomePanel {
  #answer = new Answer("outcome", new Exports());

  constructor(onAnswer) {
    this.latest = new Latest(onAnswer);
  }

  ask(view) {
    const infected = !isWritten(view.model) || resolved(view).infected?.length;
    this.latest.ask(modelRequest(infected ? "/thresholds" : "/attractor", view));
  }

  show(view, faulty) {
    const render = (reply, { path }) => (path === "/thresholds" ? thresholds : uninfected)(reply);
    this.#answer.follow(this.latest, { faulty, render });
  }
}
