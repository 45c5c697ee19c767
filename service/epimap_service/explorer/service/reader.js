// Has the service read the model's text whenever that changes.

import { isText } from "../view/model.js";
import { afterReading, readingOf, readingRequest } from "../view/text.js";
import { call } from "./http.js";
import { Latest, same } from "./latest.js";

/**
 * @param {import("../view/text.js").ReadingRequest} request
 * @param {AbortSignal} signal
 * @returns {Promise<import("../view/text.js").Reading>}
 */
export const read = async (request, signal) => readingOf(request, await call(request, signal));

export class Reader {
  #latest = new Latest(() => this.#answered(), read);

  /** @param {import("../view/store.js").Store} store */
  constructor(store) {
    this.store = store;
  }

  /** @returns {boolean} Whether the text is being read. */
  get busy() {
    return this.#latest.busy;
  }

  /** @returns {{request: object, problem: Error} | null} The last answer, if it is a refusal. */
  get refusal() {
    return this.#latest.answer?.problem ? this.#latest.answer : null;
  }

  /** Ask for the view's text to be read, unless it has been. */
  follow() {
    const { model, reading } = this.store.view;
    const request = isText(model) && readingRequest(model);
    if (!request || same(request, reading?.request)) this.#latest.forget();
    else this.#latest.ask(request);
  }

  #answered() {
    const reading = !this.busy && this.#latest.answer?.reply;
    this.store.change(reading ? afterReading(this.store.view, reading) : {});
  }
}
