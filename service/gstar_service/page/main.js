// Starts the page, and keeps its parts and the tab's memory in step with the form.

import * as added from "./added.js";
import analyses from "./analyses.js";
import * as api from "./api.js";
import { showRoles } from "./columns.js";
import * as data from "./data.js";
import { button, byId, copyText, onSubmit, showError } from "./dom.js";
import { clearFaults } from "./faults.js";
import * as form from "./form.js";
import * as job from "./job.js";
import { remember, remembered } from "./memory.js";
import { LANGUAGES } from "./snippets.js";
import { analysis, fieldsNow, isCurrent, showForm, sourceNow, state } from "./state.js";
import { pathsOf } from "./texts.js";

let language = "curl";
// Until all is back after a reload, what is remembered must not be replaced.
let earlier = remembered();

function refresh() {
  const { shown, running } = state;
  const source = data.sourceToRemember();
  if (!earlier) remember({ analysis: analysis(), source, entries: form.entries, table: added.table, shown, running });
  const fields = fieldsNow();
  showRoles();
  added.show(analysis() === "table" ? form.fields() : {}, { onChange: refresh, onEdit: edit });
  byId("add").hidden = !added.ADDING_ANALYSES.includes(analysis());
  byId("add").disabled = !(fields.formula || fields.command);
  byId("make-table").hidden = analysis() === "table";
  byId("stale").hidden = isCurrent();
  const hasAModel = state.source && (fields.formula || fields.command || fields.models || fields.script);
  byId("code").hidden = !(hasAModel || fields.icc);
  if (!byId("code").hidden) showCode(fields);
}

function showCode(fields) {
  // With the seed that was drawn, the code gives the numbers that are shown.
  const seed = isCurrent() ? state.shown.seed : null;
  if (Number.isInteger(seed)) fields.seed ??= String(seed);
  const paths = pathsOf(fields);
  byId("snippet").textContent = LANGUAGES[language]({
    url: new URL(".", location).href.replace(/\/$/, ""),
    needsKey: !!api.credentials.key,
    analysis: analysis(),
    options: analyses[analysis()].options,
    fields: { ...fields, ...paths },
    paths,
    source: sourceNow(),
  });
  for (const each of byId("languages").children) each.setAttribute("aria-pressed", each.textContent === language);
  byId("copy").textContent = "Copy";
}

function edit(model) {
  showForm(model.analysis);
  form.load(model.fields);
  form.inputOf(model.fields.command ? "command" : "formula").focus();
}

function goToTable() {
  added.table.editing = null;
  byId("analysis").value = "table";
  data.changeAnalysis();
  byId("analysis").focus();
}

function addToTable() {
  const wasEditing = added.table.editing !== null;
  added.save(form.fields(), analysis());
  if (wasEditing) goToTable();
  else refresh();
}

// Once the server answers, with a key if it needs one.
async function connect() {
  await data.listExamples();
  byId("key-form").hidden = true;
  const { source, file, ...jobs } = earlier ?? {};
  await data.restore(source, file);
  earlier = null;
  await job.restore(jobs);
  refresh();
}

for (const name of new Set(["report", ...Object.keys(analyses)])) {
  byId("analysis").add(new Option(`${name}: ${analyses[name].summary}`, name));
}
for (const name of Object.keys(LANGUAGES)) {
  byId("languages").append(
    button(name, () => {
      language = name;
      refresh();
    }),
  );
}

api.credentials.onRefused = (error) => {
  byId("key-form").hidden = false;
  showError("key-error", api.credentials.key ? error : null);
  byId("key").focus();
};
onSubmit("key-form", () => {
  api.credentials.key = byId("key").value.trim();
  connect().catch((error) => showError("key-error", error));
});
onSubmit("model", job.run);
byId("model").onkeydown = (event) => {
  if (event.key !== "Enter" || !["field-formula", "field-subset"].includes(event.target.id)) return;
  event.preventDefault();
  byId("run").click();
};
byId("analysis").onchange = data.changeAnalysis;
byId("add").onclick = addToTable;
byId("make-table").onclick = byId("stop-editing").onclick = goToTable;
byId("cancel").onclick = job.cancel;
byId("copy").onclick = () => copyText(byId("snippet"), byId("copy"));

state.onChange = refresh;
form.watch({ onChange: refresh, beforeChange: clearFaults });
Object.assign(form.entries, earlier.entries);
Object.assign(added.table, earlier.table);
showForm(earlier.analysis in analyses ? earlier.analysis : "report");
data.start();
connect().catch((error) => error.status !== 401 && showError("data-error", error));
