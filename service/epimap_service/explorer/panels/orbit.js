// The trajectory, redrawn as the model changes.

import { Chart } from "../charts/chart.js";
import { orbitFigure } from "../charts/orbit.js";
import { placeFaults } from "../forms/faults.js";
import { simulate } from "../service/graph.js";
import { Latest } from "../service/latest.js";
import { lacking } from "../view/model.js";
import { orbitRequest } from "../view/requests.js";
import { Answer } from "./answer.js";
import { Exports } from "./exports.js";

const FORMS = [...document.querySelectorAll(":is(#model, #parameters, #start, #orbit) .form")];

export class OrbitPanel {
  #chart = new Chart();
  #answer = new Answer("orbit", new Exports(this.#chart));
  #drawn = {};

  constructor(onAnswer) {
    this.latest = new Latest(onAnswer, simulate);
    this.#answer.content.append(this.#chart.node);
  }

  ask(view) {
    this.latest.ask({ ...orbitRequest(view), graphed: view.orbit.plot === "cobweb" });
  }

  /** Its request holds the whole model, so its faults are the ones shown in the model's fields. */
  show(view, faulty, unread) {
    const { orbit } = view;
    const answer = unread ?? this.latest.answer;
    const unplaced = placeFaults(FORMS, answer);
    const needed = unread ? [] : lacking(view);
    const marked = needed.length
      ? `There is no orbit yet. Under Parameters, give a value to ${needed.join(", ")}.`
      : "There is no orbit until the marked field is corrected.";
    const refused = answer?.problem?.errors.length || (faulty && !answer);
    const away = unread && !unread.problem.errors.length ? unread.problem.message : "";
    const message = away || (refused ? unplaced.join(" ") || marked : "");
    if (message) this.#answer.show({ message, stale: this.latest.busy ? "Updating…" : "" });
    else this.#answer.follow(this.latest, {});
    if (answer?.reply && (answer !== this.#drawn.answer || orbit !== this.#drawn.orbit)) {
      this.#drawn = { answer, orbit };
      this.#chart.draw(orbitFigure(answer.reply, orbit));
    }
  }
}
