// Seasons and interventions: parameters whose values change from step to step.

import { button, el } from "../dom.js";
import { only, resolved } from "../view/model.js";
import { likeliest, variable } from "../view/studies.js";
import { numbersField, pointer, selectField } from "./fields.js";

/** @typedef {import("../view/text.js").Schedule} Schedule */

const FIRST_CHANGE = 30;

/**
 * What the controls' layout depends on.
 * @param {{schedules?: Record<string, Schedule>}} model
 * @returns {[string, boolean][]}
 */
export const scheduleLayout = ({ schedules = {} }) =>
  Object.entries(schedules).map(([name, { cycle }]) => [name, Boolean(cycle)]);

/**
 * @param {import("../view/store.js").Store} store
 * @param {import("../view/catalogue.js").Catalogue} catalogue
 * @returns {HTMLElement}
 */
export function scheduleControls(store, catalogue) {
  /** @type {() => Record<string, Schedule>} */
  const all = () => store.view.model.schedules ?? {};

  /** @param {Record<string, Schedule>} schedules */
  function replace(schedules) {
    const some = Object.keys(schedules).length > 0;
    const model = { ...store.view.model, schedules: some ? schedules : undefined };
    if (catalogue.family(model)) {
      // A parameter that only a schedule gave needs a value once that has gone.
      model.parameters = { ...catalogue.completed(model).parameters, ...model.parameters };
    }
    store.change({ model });
  }

  /** @param {[string, boolean]} entry */
  function controls([name, seasonal]) {
    const at = pointer("model", "schedules", name);
    const list = (part, label, ...pointers) =>
      numbersField({
        label,
        pointers: [`${at}/${part}`, ...pointers],
        get: () => all()[name][part],
        set: (numbers) => replace({ ...all(), [name]: { ...all()[name], [part]: numbers } }),
      });
    const remove = () => replace(only(all(), (other) => other !== name));
    return [
      seasonal
        ? list("cycle", `${name} takes in turn`, at)
        : [list("values", `${name} becomes`, at), list("at", `${name} changes at steps`)],
      el("div", {}, button(`Keep ${name} constant`, remove)),
    ];
  }

  let chosen = likeliest(variable(resolved(store.view)));
  const names = () => variable(resolved(store.view));
  const current = () => (names().includes(chosen) ? chosen : names()[0]);
  const choice = selectField({
    label: "Parameter to change",
    choices: names,
    get: current,
    set: (name) => {
      chosen = name;
    },
  });
  /** @param {(value: number) => Schedule} make */
  const add = (make) => () => {
    const name = current();
    if (name === undefined) return;
    replace({ ...all(), [name]: make(Number(resolved(store.view).parameters[name]) || 0) });
  };
  const season = add((x) => ({ cycle: [x, x / 2] }));
  const intervention = add((x) => ({ at: [FIRST_CHANGE], values: [x / 2] }));
  return el(
    "div",
    { class: "schedules" },
    scheduleLayout(store.view.model).map(controls),
    choice,
    el(
      "div",
      { class: "actions" },
      button("Add a season", season),
      button("Add an intervention", intervention),
    ),
  );
}
