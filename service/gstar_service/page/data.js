// The dataset: a file that is sent to the server, or an example. Changing it never erases the user's work.

import { table } from "./added.js";
import analyses from "./analyses.js";
import * as api from "./api.js";
import { showColumns, withLabels } from "./columns.js";
import { button, byId, count, element, onSubmit, showError, showProgress } from "./dom.js";
import * as form from "./form.js";
import { rememberFile } from "./memory.js";
import { analysis, showForm, state } from "./state.js";
import { fieldForFile } from "./texts.js";

// How long the server keeps a file after the page is left, in case the user comes back.
const SECONDS_AWAY = 600;

let examples = [];
// The last file that was chosen, whether or not it could be read.
let chosen = null;
let loads = 0;

const isFile = (source) => !!source && !source.requests;
const isReading = () => !byId("upload").hidden;
const hasWork = () => form.hasOwnWork() || table.models.length > 0;

function adopt(dataset, file = null) {
  const source = dataset && { ...dataset, columns: withLabels(dataset) };
  if (isFile(state.source) && state.source.id !== source?.id) api.discard(`v1/datasets/${state.source.id}`);
  Object.assign(state, { source, file });
  chosen = file;
  rememberFile(file);
  document.body.classList.toggle("has-data", !!source);
  byId("dataset").hidden = !source;
  byId("plan").hidden = !!source;
  byId("reading").hidden = !file;
  showError("data-error");
  showProgress("upload");
  if (source) {
    byId("data-name").textContent = source.name ?? source.id;
    byId("data-size").textContent = `${count(source.n_rows)} rows, ${count(source.columns.length)} columns`;
    byId("notes").replaceChildren(...source.notes.map((note) => element("li", {}, note)));
    byId("remove").hidden = !isFile(source);
    byId("filter").value = "";
    showColumns(source.columns);
  }
  showForm();
}

// After the user has chosen other data: an example's model goes with its data, and the user's own stays.
function settleModel() {
  if (!form.hasOwnWork()) startAnew();
  byId("own-model").hidden = !form.hasOwnWork();
  byId("start-anew").textContent = state.source?.requests ? "Take the example's model" : "Clear it";
}

function startAnew() {
  form.clear();
  byId("own-model").hidden = true;
  suggestModel();
}

// The example's request for this analysis, or else the model of its first.
function suggestModel() {
  const requests = state.source?.requests;
  if (!requests) return;
  const { formula, cluster } = Object.values(requests)[0] ?? {};
  const isUsersTable = analysis() === "table" && table.models.length;
  form.suggest(isUsersTable ? {} : (requests[analysis()] ?? { formula, cluster }));
}

// The earlier dataset stays in use until this one has been read.
async function readFile(file, reading) {
  const load = ++loads;
  const isNew = file !== state.file;
  if (file !== chosen) byId("reading-form").reset();
  chosen = file;
  showError("data-error");
  const onProgress = (done, total) => {
    if (load === loads) showProgress("upload", ...(done < total ? ["Uploading", done, total] : ["Reading"]));
  };
  showProgress("upload", ...(file.link ? ["Fetching the file from Dataverse"] : ["Uploading", 0, 1]));
  try {
    const dataset = await (file.link ? api.fetchLink(file.link, reading) : api.upload(file, reading, onProgress));
    if (load !== loads) return api.discard(`v1/datasets/${dataset.id}`);
    const name = file.name ?? dataset.file_name ?? "data";
    adopt({ ...dataset, name, reading, stamp: [file.lastModified, file.size] }, file);
    if (isNew) settleModel();
  } catch (error) {
    if (load !== loads) return;
    showProgress("upload");
    byId("reading").hidden = false;
    if (byId("reading-form").elements.namedItem(error.field)) byId("reading").open = true;
    const kept = state.source ? ` (The page still uses ${state.source.name ?? state.source.id}.)` : "";
    showError("data-error", { message: error.message + kept });
  }
}

// For a dataset that has expired on the server. Resolves to whether it is there again.
export async function sendAgain() {
  const { file, source } = state;
  if (file) await readFile(file, source.reading);
  return state.source !== source;
}

const exampleSource = ({ id, n_rows, columns, description, requests }) => ({
  id,
  n_rows,
  columns,
  requests,
  notes: [description],
});

function useExample(example) {
  loads += 1;
  adopt(exampleSource(example));
  settleModel();
}

// Whether an analysis needs more than any model: a further column, a pilot, or regressors that vary within clusters.
const needsItsOwnData = (name) =>
  ["cluster-estimates", "power"].includes(name) ||
  analyses[name].options.some((option) => option.required && !["formula", "cluster"].includes(option.name));

// An example follows the analysis.
export function changeAnalysis() {
  const name = analysis();
  const own = examples.find(({ requests }) => name in requests);
  showForm();
  if (state.source?.requests && needsItsOwnData(name) && own && !hasWork()) useExample(own);
  else if (byId("own-model").hidden) suggestModel();
}

export async function listExamples() {
  ({ examples } = await api.json("v1/examples"));
  const buttons = examples.map((each) => button(each.name, () => useExample(each), { title: each.description }));
  byId("examples").replaceChildren(element("span", { className: "hint" }, "Or try an example"), ...buttons);
}

// What `restore` needs of the dataset.
export const sourceToRemember = () => {
  const { id, name, reading, stamp } = state.source ?? {};
  return id && { id, name, reading, stamp };
};

// Takes up the dataset of before a reload, unless the user has chosen another since.
export async function restore(source, file) {
  // One that was refused for want of a key is sent again.
  if (chosen && !state.source && !isReading()) return readFile(chosen, {});
  if (!source || chosen || state.source) return;
  const example = examples.find(({ id }) => id === source.id);
  if (example) return adopt(exampleSource(example));
  const load = loads;
  const kept = await api
    .keep(source.id)
    .then(() => api.json(`v1/datasets/${source.id}`))
    .catch(() => null);
  if (load !== loads) return;
  for (const [name, value] of Object.entries(source.reading ?? {}))
    byId("reading-form").elements[name].value = [value].flat().join("\n");
  if (kept) return adopt({ ...kept, ...source }, file);
  state.file = chosen = file ?? null;
  if (file) await readFile(file, source.reading);
  if (state.source) return;
  showError("data-error", { message: `The server no longer has ${source.name}. Choose it again; your models are kept.` });
}

// A do-file and a log go to the audit's form, and the first other file is the data.
function readFiles(files) {
  for (const file of files.filter(fieldForFile)) {
    showForm("audit");
    form.open(fieldForFile(file), file);
  }
  const data = files.find((file) => !fieldForFile(file));
  if (data) readFile(data, {});
}

function planTrial() {
  showForm("power");
  form.inputOf("clusters").focus();
}

function readChosenFile() {
  readFiles([...byId("file").files]);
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

// Reads what was chosen while the scripts loaded, and listens for more.
export function start() {
  onSubmit("reading-form", () => {
    const reading = Object.fromEntries([...new FormData(byId("reading-form"))].filter(([, value]) => value));
    if (reading.missing) reading.missing = reading.missing.trim().split(/\s*\n\s*/);
    readFile(chosen, reading);
  });
  byId("file").onchange = readChosenFile;
  byId("filter").oninput = () => showColumns(state.source.columns);
  byId("plan").onclick = planTrial;
  byId("start-anew").onclick = startAnew;
  byId("remove").onclick = () => {
    loads += 1;
    adopt(null);
  };
  for (const type of ["dragover", "dragleave", "drop"]) {
    document.addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dragging", type === "dragover");
      if (type === "drop") readFiles([...event.dataTransfer.files]);
    });
  }
  // A page cannot tell whether it is being closed or reloaded.
  const keepFor = (seconds) => isFile(state.source) && api.keep(state.source.id, seconds).catch(() => {});
  addEventListener("pagehide", () => keepFor(SECONDS_AWAY));
  addEventListener("pageshow", ({ persisted }) => persisted && keepFor());
  readChosenFile();
  readLinkedFile();
}
