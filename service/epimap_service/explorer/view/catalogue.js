// The families, and the parameters that each choice of options takes.

import { isScheduled, only } from "./model.js";
import { OUTBREAK } from "./text.js";

/** What a slider starts at when a new option brings it in. */
const FIRST_VALUES = {
  transmission: 1,
  death_rate: 0.1,
  survival_probability: 0.9,
  recovery_rate: 1,
  recovery_probability: 0.6,
  recruits: 1,
  birth_rate: 0.5,
  capacity: 10,
  crowding: 0.2,
  competition: 2,
  progression_rate: 0.5,
  progression_probability: 0.4,
  dispersal: 0.1,
};

const stemOf = (name) => name.replace(/_[1-9]\d*$/, "");
const suffixOf = (name) => name.slice(stemOf(name).length);

export class Catalogue {
  /** `listing` is the reply of GET /models. */
  constructor(listing) {
    this.families = listing.families;
    this.laws = listing.recruitment;
  }

  get names() {
    return this.families.map((family) => family.name);
  }

  family(model) {
    return this.families.find((family) => family.name === model.family);
  }

  /** The parameter's meaning and range, for a catalogue model. */
  entry(model, name) {
    return this.family(model)?.parameters.find((entry) => entry.name === stemOf(name));
  }

  /** The field that counts the model's strains or patches, and its default. */
  units(model) {
    return { sis: ["strains", 1], sis_patches: ["patches", 2] }[model.family] ?? [];
  }

  /** The `model` and `initial` after a change of family. Options that still apply are kept. */
  changed(model, family) {
    if (family === "text") return { model: { text: OUTBREAK, parameters: {} }, initial: {} };
    const { options } = this.family({ family });
    const carried = (name) => name in options || ["parameters", "schedules"].includes(name);
    const kept = this.family(model) ? only(model, carried) : { parameters: {} };
    return { model: this.completed({ family, ...kept }), initial: null };
  }

  /** The model less the parameters that it cannot take, with those that it lacks. */
  completed(model) {
    const usable = this.#usable(model);
    const parameters = only(model.parameters, (name) => usable.includes(name));
    const schedules = only(model.schedules ?? {}, (name) => usable.includes(name));
    const given = Object.keys({ ...parameters, ...schedules }).map((x) => this.#asRate(model, x));
    for (const name of usable.filter((name) => !suffixOf(name))) {
      const { default: optional, instead_of: rate } = this.entry(model, name);
      const parts = usable.filter((other) => suffixOf(other) && stemOf(other) === name);
      const inParts = parts.length && parts.every((part) => given.includes(part));
      if (optional !== null || rate || given.includes(name) || inParts) continue;
      if (model.system === "demography" && !this.#isTheHosts(name)) continue;
      parameters[name] = this.firstValue(model, name);
    }
    return {
      ...model,
      parameters,
      schedules: Object.keys(schedules).length ? schedules : undefined,
    };
  }

  /** The parameters that could be added. */
  spare(model) {
    const has = (name) => Object.hasOwn(model.parameters, name) || isScheduled(model, name);
    const matters = (name) => model.system !== "demography" || this.#isTheHosts(name);
    return this.#usable(model).filter((name) => !has(name) && matters(name));
  }

  /** The model with one more parameter. A probability replaces its rate, and the reverse. */
  adding(model, name) {
    const differs = (other) => this.#asRate(model, other) !== this.#asRate(model, name);
    const parameters = { ...only(model.parameters, differs), [name]: this.firstValue(model, name) };
    return { ...model, parameters };
  }

  isRequired(model, name) {
    if (!this.family(model)) return false;
    const parameters = only(model.parameters, (other) => other !== name);
    const needed = Object.keys(this.completed({ ...model, parameters }).parameters);
    return needed.some((other) => !Object.hasOwn(parameters, other));
  }

  firstValue(model, name) {
    const stem = stemOf(name);
    const sibling = Object.keys(model.parameters).find((other) => stemOf(other) === stem);
    return model.parameters[stem] ?? model.parameters[sibling] ?? FIRST_VALUES[stem] ?? 0;
  }

  #asRate(model, name) {
    return (this.entry(model, name)?.instead_of ?? stemOf(name)) + suffixOf(name);
  }

  #ofRecruitment(name) {
    return this.laws.some((law) => law.parameters.includes(name));
  }

  #isTheHosts(name) {
    return this.#ofRecruitment(name) || ["death_rate", "survival_probability"].includes(name);
  }

  #usable(model) {
    const { options, parameters } = this.family(model);
    const law = this.laws.find(
      ({ name }) => name === (model.recruitment ?? options.recruitment[0]),
    );
    const [unit, usual = 1] = this.units(model);
    const count = Math.min(Number(model[unit] ?? usual), 64);
    const suffixes = Array.from({ length: count > 1 ? count : 0 }, (_, i) => `_${i + 1}`);
    return parameters
      .filter(({ name }) => !this.#ofRecruitment(name) || law?.parameters.includes(name))
      .flatMap(({ name, by_strain }) => [
        name,
        ...(by_strain ? suffixes : []).map((x) => name + x),
      ]);
  }
}
