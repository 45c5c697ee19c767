// The equilibria and their stability.

import { el } from "../dom.js";
import { shown, shownBesideOne } from "../numbers.js";
import { Latest } from "../service/latest.js";
import { equilibriaRequest } from "../view/requests.js";
import { Answer } from "./answer.js";

const KINDS = {
  extinction: "Extinction",
  disease_free: "Disease-free",
  endemic: "Endemic",
  coexistence: "Coexistence",
};
const TIMED = "They do not apply, because this model changes from step to step.";

function item({ kind, state, stability, spectral_radius: radius, continuum }) {
  const values = Object.entries(state).map(([name, x]) =>
    x === null ? `${name}\u00a0keeps growing` : `${name}\u00a0=\u00a0${shown(x)}`,
  );
  return el(
    "li",
    {},
    el("strong", {}, `${KINDS[kind] ?? "Equilibrium"}, ${stability ?? "stability unknown"}`),
    el(
      "span",
      { class: "hint", title: "The largest modulus of an eigenvalue" },
      ` |λ|\u00a0=\u00a0${shownBesideOne(radius)}`,
    ),
    el("p", {}, continuum && "One of a continuum: ", values.join(", ")),
  );
}

const render = ({ equilibria, complete, system }) => [
  el("ul", { class: "states" }, equilibria.map(item)),
  !equilibria.length && el("p", {}, complete ? "There are none." : "None was found."),
  system === "proportions" && el("p", { class: "hint" }, "These are shares, not counts."),
];

export class EquilibriaPanel {
  #answer = new Answer("equilibria");

  constructor(onAnswer) {
    this.latest = new Latest(onAnswer);
  }

  ask(view) {
    this.latest.ask(equilibriaRequest(view));
  }

  show(view, faulty) {
    const timed = this.latest.answer?.problem?.message.includes("has no equilibria");
    this.#answer.follow(this.latest, { faulty, message: timed ? TIMED : "", render });
  }
}
