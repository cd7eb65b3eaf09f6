// The page's state: the dataset in hand, the job that runs, and the result that is shown.

import * as added from "./added.js";
import analyses from "./analyses.js";
import * as api from "./api.js";
import { showColumns, showRoles, withLabels } from "./columns.js";
import { button, byId, count, element, showError, showProgress } from "./dom.js";
import * as form from "./form.js";
import { remember, remembered, rememberFile } from "./memory.js";
import { LANGUAGES } from "./snippets.js";

const DOWNLOADS = {
  HTML: "html",
  LaTeX: "tex",
  Word: "docx",
  Excel: "xlsx",
  Markdown: "md",
  CSV: "csv",
  Stata: "dta",
  JSON: "json",
};
const state = { file: null, source: null, running: null, shown: null, language: "curl", loads: 0 };

const analysis = () => byId("analysis").value;
const fieldsNow = () => (analysis() === "table" ? added.withAdded(form.fields()) : form.fields());
const body = () => JSON.stringify({ dataset: state.source?.id, ...fieldsNow() });
// A file gets a new id when it is read again after a reload.
const dataKey = ({ file, source }) => [file?.lastModified, file?.size, source?.name ?? source?.id, source?.reading];
const requestKey = () => JSON.stringify([analysis(), dataKey(state), fieldsNow()]);
const isCurrent = () => state.shown?.request === requestKey();
// Until the data are back after a reload, an empty form must not replace what is remembered.
let earlier = remembered();

// Data

function showForm(preset) {
  if (preset) added.models.length = 0;
  form.show(analyses[analysis()].options, state.source?.columns ?? [], preset);
}

function adopt(dataset, preset) {
  const source = dataset && { ...dataset, columns: withLabels(dataset) };
  if (state.source?.name) api.discard(`v1/datasets/${state.source.id}`);
  state.source = source;
  document.body.classList.toggle("has-data", !!source);
  byId("dataset").hidden = byId("inputs").disabled = !source;
  byId("reading").hidden = !state.file;
  showError("data-error");
  showError("run-error");
  showProgress("upload");
  if (source) {
    byId("data-name").textContent = source.name ?? source.id;
    byId("data-size").textContent = `${count(source.n_rows)} rows, ${count(source.columns.length)} columns`;
    byId("notes").replaceChildren(...source.notes.map((note) => element("li", {}, note)));
    byId("remove").hidden = !source.name;
    byId("filter").value = "";
    showColumns(source.columns);
  }
  showForm(preset);
}

async function readFile(file, reading) {
  const [load, isNew] = [++state.loads, file !== state.file];
  state.file = file;
  rememberFile(file, reading);
  if (isNew) byId("reading-form").reset();
  adopt(null, isNew ? {} : undefined);
  const onProgress = (done, total) => {
    if (load === state.loads) showProgress("upload", ...(done < total ? ["Uploading", done, total] : ["Reading"]));
  };
  showProgress("upload", ...(file.link ? ["Fetching the file from Dataverse"] : ["Uploading", 0, 1]));
  try {
    const dataset = await (file.link ? api.fetchLink(file.link, reading) : api.upload(file, reading, onProgress));
    if (load === state.loads) adopt({ ...dataset, name: file.name ?? dataset.file_name ?? "data", reading });
    else api.discard(`v1/datasets/${dataset.id}`);
  } catch (error) {
    if (load !== state.loads) return;
    showProgress("upload");
    showError("data-error", error);
    if (byId("reading-form").elements.namedItem(error.field)) byId("reading").open = true;
  }
}

function readChosenFile() {
  const [file] = byId("file").files;
  if (file) readFile(file, {});
  // So that the same file can be chosen again.
  byId("file").value = "";
}

// Dataverse opens the page with a signed address, which is taken out of the address bar so that it is not shared.
function readLinkedFile() {
  const callback = new URLSearchParams(location.search).get("callback");
  if (!callback) return;
  history.replaceState(null, "", location.pathname);
  readFile({ link: { dataverse_callback: callback } }, {});
}

function leaveFile(source, preset) {
  state.loads += 1;
  state.file = null;
  rememberFile(null);
  adopt(source, preset);
}

function useExample({ id, n_rows, columns, description, requests }) {
  const { formula, cluster } = Object.values(requests)[0] ?? {};
  leaveFile({ id, n_rows, columns, notes: [description] }, requests[analysis()] ?? { formula, cluster });
}

async function listExamples() {
  const { examples } = await api.json("v1/examples");
  const buttons = examples.map((example) =>
    button(example.name, () => useExample(example), { title: example.description }),
  );
  byId("examples").replaceChildren(element("span", { className: "hint" }, "Or try an example"), ...buttons);
  byId("key-form").hidden = true;
  await restore(examples);
}

async function restore(examples) {
  const { file, reading, example, shown, ...chosen } = earlier ?? {};
  earlier = null;
  if (state.source || state.file) return;
  if (chosen.analysis in analyses) byId("analysis").value = chosen.analysis;
  const known = examples.find(({ id }) => id === example);
  if (known && !file) useExample(known);
  Object.assign(form.entries, chosen.entries);
  added.models.push(...(chosen.models ?? []));
  state.shown = shown ?? null;
  showForm();
  if (file) {
    state.file = file;
    for (const [name, value] of Object.entries(reading))
      byId("reading-form").elements[name].value = [value].flat().join("\n");
    await readFile(file, reading);
  }
  // It may have expired.
  if (shown) await htmlOf(shown.job).then(showResult, () => (state.shown = null));
}

// The job and its result

function showJob({ analysis, status, progress: { done, total } }) {
  if (status === "queued") showProgress("work", "Waiting for a worker");
  else showProgress("work", ...(done ? [analysis === "regression" ? "Refitting" : "Drawing", done, total] : ["Fitting"]));
}

const htmlOf = async (job) => (await api.call(`v1/jobs/${job.id}/result?format=html`)).text();

function showResult(html) {
  byId("result").hidden = false;
  byId("document").srcdoc = html;
  refresh();
}

async function run() {
  const request = requestKey();
  const running = (state.running = { isCancelled: false });
  byId("run").disabled = true;
  showError("run-error");
  showProgress("work", "Checking");
  try {
    running.job = await api.json(`v1/${analysis()}?async=true`, { method: "POST", body: body() });
    if (running.isCancelled) return;
    const job = await api.ending(running.job, showJob);
    showProgress("work", "Plotting");
    // A job that failed gives its error here.
    const html = await htmlOf(job);
    if (running.isCancelled) return;
    if (state.shown) api.discard(`v1/jobs/${state.shown.job.id}`);
    state.shown = { job: { id: job.id, analysis: job.analysis }, seed: job.result.settings.seed, request };
    running.job = null;
    showResult(html);
  } catch (error) {
    if (running.isCancelled) return;
    showError("run-error", error);
    form.markFault(error.field);
  } finally {
    if (running.job) api.discard(`v1/jobs/${running.job.id}`);
    state.running = null;
    byId("run").disabled = false;
    showProgress("work");
  }
}

function cancel() {
  if (!state.running) return;
  state.running.isCancelled = true;
  if (state.running.job) api.discard(`v1/jobs/${state.running.job.id}`);
}

function fitDocument() {
  const root = byId("document").contentDocument?.documentElement;
  if (root) byId("document").style.height = `${root.offsetHeight + 2}px`;
}

async function download(extension) {
  const { job } = state.shown;
  try {
    const href = URL.createObjectURL(await (await api.call(`v1/jobs/${job.id}/result?format=${extension}`)).blob());
    element("a", { href, download: `${job.analysis}.${extension}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (error) {
    showError("run-error", error);
    byId("run-error").scrollIntoView({ block: "center" });
  }
}

// The same request as code

function refresh() {
  const fields = fieldsNow();
  const example = state.file ? null : state.source?.id;
  if (!earlier)
    remember({ analysis: analysis(), example, entries: form.entries, models: added.models, shown: state.shown });
  showRoles();
  added.show(refresh);
  byId("add").hidden = !added.ADDING_ANALYSES.includes(analysis());
  byId("add").disabled = !(fields.formula || fields.command);
  byId("make-table").hidden = analysis() === "table";
  byId("stale").hidden = isCurrent();
  byId("code").hidden = !(state.source && (fields.formula || fields.command || fields.models));
  if (byId("code").hidden) return;
  // With the seed that was drawn, the code gives the numbers that are shown.
  const seed = isCurrent() ? state.shown.seed : null;
  if (Number.isInteger(seed)) fields.seed ??= String(seed);
  byId("snippet").textContent = LANGUAGES[state.language]({
    url: new URL(".", location).href.replace(/\/$/, ""),
    needsKey: !!api.credentials.key,
    analysis: analysis(),
    options: analyses[analysis()].options,
    fields,
    source: state.source,
  });
  for (const each of byId("languages").children) each.setAttribute("aria-pressed", each.textContent === state.language);
  byId("copy").textContent = "Copy";
}

async function copy() {
  getSelection().selectAllChildren(byId("snippet"));
  try {
    await navigator.clipboard.writeText(byId("snippet").textContent);
    byId("copy").textContent = "Copied";
  } catch {
    // The clipboard API needs HTTPS or localhost.
    byId("copy").textContent = document.execCommand("copy") ? "Copied" : "Press Ctrl-C";
  }
}

// Wiring

function onSubmit(id, action) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    action();
  });
}

for (const name of new Set(["report", ...Object.keys(analyses)])) {
  byId("analysis").add(new Option(`${name}: ${analyses[name].summary}`, name));
}
for (const language of Object.keys(LANGUAGES)) {
  byId("languages").append(
    button(language, () => {
      state.language = language;
      refresh();
    }),
  );
}
for (const [label, extension] of Object.entries(DOWNLOADS)) {
  byId("downloads").append(button(label, () => download(extension), { ariaLabel: `Download ${label}` }));
}

api.credentials.onRefused = (error) => {
  byId("key-form").hidden = false;
  showError("key-error", api.credentials.key ? error : null);
  byId("key").focus();
};
onSubmit("key-form", () => {
  api.credentials.key = byId("key").value.trim();
  const waiting = state.file;
  listExamples().then(
    () => waiting && !state.source && readFile(waiting, {}),
    (error) => showError("key-error", error),
  );
});
onSubmit("reading-form", () => {
  const reading = Object.fromEntries([...new FormData(byId("reading-form"))].filter(([, value]) => value));
  if (reading.missing) reading.missing = reading.missing.trim().split(/\s*\n\s*/);
  readFile(state.file, reading);
});
onSubmit("model", run);
byId("model").onkeydown = (event) => {
  if (event.key !== "Enter" || !["field-formula", "field-subset"].includes(event.target.id)) return;
  event.preventDefault();
  byId("run").click();
};
byId("file").onchange = readChosenFile;
byId("remove").onclick = () => leaveFile(null, {});
byId("filter").oninput = () => showColumns(state.source.columns);
byId("analysis").onchange = () => showForm();
byId("add").onclick = () => {
  added.add(form.fields(), analysis());
  refresh();
};
byId("make-table").onclick = () => {
  byId("analysis").value = "table";
  showForm();
  byId("analysis").focus();
};
byId("cancel").onclick = cancel;
byId("copy").onclick = copy;
byId("document").onload = () => {
  fitDocument();
  if (state.shown) byId("result").scrollIntoView({ behavior: "smooth" });
};
for (const type of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", type === "dragover");
    if (type === "drop") readFile(event.dataTransfer.files[0], {});
  });
}
addEventListener("resize", fitDocument);
addEventListener("pagehide", ({ persisted }) => {
  if (persisted) return;
  cancel();
  if (state.source?.name) api.discard(`v1/datasets/${state.source.id}`);
});

form.watch(refresh);
showForm();
// One may have been chosen while the scripts loaded.
readChosenFile();
readLinkedFile();
listExamples().catch((error) => error.status !== 401 && showError("data-error", error));
