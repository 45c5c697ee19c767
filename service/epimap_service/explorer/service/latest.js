// One kind of question, asked again whenever it changes.

import { RETRY_MILLISECONDS, call } from "./http.js";

export const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);

/**
 * At most one request is in flight, so replies cannot overtake each other. Those that are
 * superseded while they wait are never sent.
 */
export class Latest {
  /** The last `request` that was answered, with its `reply` or its `problem`. */
  answer = null;
  #wanted = null;
  #flight = null;
  #held = false;

  constructor(onAnswer, fetchReply = call) {
    Object.assign(this, { onAnswer, fetchReply });
  }

  /** Whether `answer` is not yet the one to the question that was last asked. */
  get busy() {
    return this.#held || (this.#wanted !== null && !same(this.#wanted, this.answer?.request));
  }

  ask(request) {
    this.#held = false;
    this.#wanted = request;
    if (this.busy) this.#send();
  }

  /** The next question is not known yet, but the answer is already out of date. */
  hold() {
    this.#held = true;
  }

  /** Drop the question, its answer, and any reply that is on its way. */
  forget() {
    this.#flight?.abort();
    this.answer = this.#wanted = this.#flight = null;
    this.#held = false;
  }

  async #send() {
    if (this.#flight || this.#held) return;
    const request = this.#wanted;
    const { signal } = (this.#flight = new AbortController());
    const answer = await this.fetchReply(request, signal).then(
      (reply) => ({ request, reply }),
      (problem) => ({ request, problem }),
    );
    if (signal.aborted) return;
    this.#flight = null;
    // The question may have come back to the one that is answered already.
    if (this.busy || same(request, this.#wanted)) this.answer = answer;
    if (this.busy) this.#send();
    if (answer.problem?.passing) {
      setTimeout(() => this.answer?.problem?.passing && this.#send(), RETRY_MILLISECONDS);
    }
    this.onAnswer();
  }
}
