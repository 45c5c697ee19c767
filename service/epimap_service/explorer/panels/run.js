// The study that is running, and the last one that finished.

import { call } from "../service/http.js";
import { dropJob, runJob } from "../service/job.js";
import { isJob } from "../service/snippets.js";

export class Run {
  /** The last `request` that finished, with its `reply` and, for a job, its `id`. */
  finished = null;
  /** The last `request` that failed, with its `problem`. */
  failed = null;
  progress = null;
  cancelled = false;
  #control = null;
  #count = 0;

  constructor(onChange) {
    this.onChange = onChange;
    addEventListener("pagehide", () => this.cancel());
  }

  get active() {
    return this.#control !== null;
  }

  /** `prepare` resolves to the request. A run that is under way is cancelled. */
  async start(prepare) {
    this.cancel();
    const { signal } = (this.#control = new AbortController());
    const count = (this.#count += 1);
    Object.assign(this, { failed: null, progress: null, cancelled: false });
    this.onChange();
    const report = (progress) => {
      if (signal.aborted) return;
      this.progress = progress;
      this.onChange();
    };
    let request;
    try {
      request = await prepare(signal);
      const result = isJob(request)
        ? await runJob(request, signal, report)
        : { reply: await call(request, signal) };
      if (!signal.aborted) this.#replace({ request, ...result });
    } catch (problem) {
      // An aborted call is no failure, but a job that could not be stopped is.
      const matters = !signal.aborted || (request && isJob(request));
      if (matters && count === this.#count) this.failed = { request, problem };
    }
    if (count === this.#count) this.#control = null;
    this.onChange();
  }

  cancel() {
    this.cancelled = this.active;
    this.#control?.abort();
    this.#control = null;
  }

  forget() {
    this.cancel();
    this.#replace(null);
    this.#count += 1;
    Object.assign(this, { failed: null, cancelled: false });
  }

  #replace(finished) {
    if (this.finished?.id) dropJob(this.finished.id);
    this.finished = finished;
  }
}
