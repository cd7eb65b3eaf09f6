// Runs the form's request as a job, and follows it to its result, also after a reload.

import * as api from "./api.js";
import { sendAgain } from "./data.js";
import { byId, showProgress } from "./dom.js";
import { clearFaults, showFault } from "./faults.js";
import * as form from "./form.js";
import { showResult } from "./result.js";
import { analysis, fieldsNow, requestKey, showForm, sourceNow, state } from "./state.js";

function showJob({ status, progress: { done, total } }) {
  if (status === "queued") showProgress("work", "Waiting for a worker");
  else if (done) showProgress("work", "Computing", done, total);
  else showProgress("work", "Fitting");
}

const htmlOf = (job) => api.patiently(async () => (await api.call(`v1/jobs/${job.id}/result?format=html`)).text());

async function submit() {
  const body = JSON.stringify({ dataset: sourceNow()?.id, ...fieldsNow() });
  try {
    return await api.json(`v1/${analysis()}?async=true`, { method: "POST", body });
  } catch (error) {
    if (error.code === "dataset_not_found" && (await sendAgain())) return submit();
    // The user's command overrules what only the example had filled in.
    if (error.code !== "conflicting_fields" || !form.isFromExample(error.field)) throw error;
    form.set(error.field, undefined);
    state.running.request = requestKey();
    return submit();
  }
}

function runWithout(name) {
  form.set(name, undefined);
  run();
}

// Puts the request that a warning advises in the form, and runs it.
function runAdvised({ analysis, fields }) {
  showForm(analysis);
  form.load(fields);
  byId("run").scrollIntoView({ block: "center" });
  run();
}

// `started` resolves to the job.
async function follow({ request, job: earlier }, started) {
  if (state.running) return;
  const running = (state.running = { request, job: earlier, isCancelled: false });
  byId("run").disabled = true;
  clearFaults();
  showProgress("work", "Checking");
  try {
    const queued = await started();
    running.job = { id: queued.id, analysis: queued.analysis };
    state.onChange();
    if (running.isCancelled) return;
    const job = await api.ending(queued, showJob);
    showProgress("work", "Plotting");
    // A job that failed gives its error here.
    const html = await htmlOf(job);
    if (running.isCancelled) return;
    if (state.shown) api.discard(`v1/jobs/${state.shown.job.id}`);
    state.shown = { job: running.job, seed: job.result.settings.seed, request: running.request };
    running.job = null;
    showResult(html, job.result, runAdvised);
  } catch (error) {
    if (!running.isCancelled) showFault(error, state.source?.columns.map(({ name }) => name) ?? [], runWithout);
  } finally {
    if (running.job) api.discard(`v1/jobs/${running.job.id}`);
    state.running = null;
    byId("run").disabled = false;
    showProgress("work");
    state.onChange();
  }
}

export const run = () => follow({ request: requestKey() }, submit);

export function cancel() {
  if (!state.running) return;
  state.running.isCancelled = true;
  if (state.running.job) api.discard(`v1/jobs/${state.running.job.id}`);
}

// Follows the job of before a reload, or else shows the result of then, unless it has expired.
export async function restore({ shown, running }) {
  if (state.shown || state.running) return;
  state.shown = shown ?? null;
  if (running?.job && !running.isCancelled) follow(running, () => api.job(running.job.id));
  if (!shown) return;
  try {
    const [html, { result }] = await Promise.all([htmlOf(shown.job), api.job(shown.job.id)]);
    if (state.shown === shown) showResult(html, result, runAdvised);
  } catch {
    if (state.shown === shown) state.shown = null;
  }
}
