// A job, from its submission to its result.

import { Problem, RETRY_MILLISECONDS, call } from "./http.js";

/** A job that cannot be dropped now expires in time. */
export const dropJob = (id) =>
  call({ path: `/jobs/${id}`, method: "DELETE" }, null, "text").catch(() => {});

/** The job's `reply` and `id`. Aborting `signal` cancels it on the service, and gives null. */
export async function runJob(request, signal, onProgress) {
  // Not aborted: without its id, the job could not be stopped.
  let job = await call(request);
  const path = `/jobs/${job.id}`;
  let cancelling = null;
  const cancel = () =>
    (cancelling = call({ path: `${path}/cancel`, method: "POST" }).catch((x) => x));
  if (signal.aborted) cancel();
  signal.addEventListener("abort", cancel);

  while (!signal.aborted) {
    try {
      if (job.status === "successful") {
        return { id: job.id, reply: await call({ path: `${path}/result` }, signal) };
      }
      if (job.finished) break;
      onProgress(job.progress);
      job = await call({ path: `${path}?wait=0.25` }, signal);
    } catch (problem) {
      if (signal.aborted) break;
      if (!problem.passing) throw problem;
      onProgress({ ...job.progress, trouble: problem.message });
      await new Promise((resolve) => setTimeout(resolve, RETRY_MILLISECONDS));
    }
  }
  if (!signal.aborted)
    throw new Problem({ detail: job.error ?? "The job was cancelled elsewhere." });
  const failure = await cancelling;
  if (failure instanceof Problem) {
    throw new Problem({ detail: `The job may still be running. ${failure.message}` });
  }
  return null;
}
