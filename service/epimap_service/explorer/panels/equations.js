// The model's equations, as the service understood them.

import { el } from "../dom.js";
import { Latest } from "../service/latest.js";
import { modelRequest } from "../view/requests.js";
import { Answer } from "./answer.js";
import { typeset } from "./mathml.js";
import { structureSentences } from "./sentences.js";

const render = ({ equations, definitions, structure, model, missing }) => [
  ...[...Object.values(equations), ...Object.values(definitions)].map(({ latex }) =>
    el(
      "div",
      { class: "equation" },
      typeset(latex).map((term) => el("span", {}, term)),
    ),
  ),
  // What is conserved may depend on the values that are missing.
  ...(missing.length ? [] : structureSentences(structure, model.infected)).map((text) =>
    el("p", { class: "hint" }, text),
  ),
];

export class EquationsPanel {
  #answer = new Answer("equations");

  constructor(onAnswer) {
    this.latest = new Latest(onAnswer);
  }

  ask(view) {
    this.latest.ask(modelRequest("/validate", view));
  }

  show(view, faulty) {
    this.#answer.follow(this.latest, { faulty, render });
  }
}
