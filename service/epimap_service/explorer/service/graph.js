// A trajectory with the graph of its map, for a cobweb.

import { extent } from "../charts/scale.js";
import { call } from "./http.js";
import { dropJob, runJob } from "./job.js";

const POINTS = 400;

/** The one variable of a map that is the same at every step, from a reply of /validate. */
export function soleVariable(description) {
  const { compartments, parameters, equations, definitions, model } = description;
  const own = [...compartments, ...Object.keys({ ...parameters, ...definitions })];
  const formulas = Object.values({ ...equations, ...definitions });
  const clocked = formulas.some(({ text }) => text.split(/[^\p{L}\p{N}_]+/u).includes("t"));
  const timed = Object.keys(model.schedules ?? {}).length || (clocked && !own.includes("t"));
  return compartments.length === 1 && !timed ? compartments[0] : null;
}

/** The reply with each scenario's columns beside its own, to be drawn with them. */
function withScenarios(reply) {
  const columns = Object.entries(reply.scenarios ?? {}).flatMap(([scenario, { series }]) =>
    Object.entries(series).map(([name, values]) => [`${name} (${scenario})`, values]),
  );
  return { ...reply, series: { ...reply.series, ...Object.fromEntries(columns) } };
}

/** The reply of /simulate. Where `request.graphed` and the map has one, it gains a `graph`. */
export async function simulate(request, signal) {
  const reply = withScenarios(await call(request, signal));
  const { model, initial, every = 1 } = request.body;
  if (!request.graphed || every !== 1) return reply;
  const description = await call({ path: "/validate", body: { model, initial } }, signal);
  const name = soleVariable(description);
  if (name === null || !Object.hasOwn(reply.series, name)) return reply;

  // One step from each of many starts.
  const [low, high] = extent([reply.series[name], [0]]);
  const axis = { initial: name, start: 1.1 * low, stop: 1.1 * high || 1, count: POINTS };
  if (!Number.isFinite(axis.stop - axis.start)) return reply;
  const step = { measures: ["final"], outputs: [name], transient: 0, steps: 1 };
  const body = { model, initial: {}, axes: [axis], ...step };
  const job = await runJob({ path: "/sweeps", body }, signal, () => {});
  if (!job) return reply;
  dropJob(job.id);
  const { axes, measures } = job.reply;
  return { ...reply, graph: { name, xs: axes[0].values, ys: measures.final[name] } };
}
