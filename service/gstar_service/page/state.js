// What the parts of the page share: the dataset in hand, the job that runs, and the result that is shown.

import * as added from "./added.js";
import { byId } from "./dom.js";
import * as form from "./form.js";

export const state = {
  // The file that the dataset came from, if the browser still has it.
  file: null,
  // The dataset: { id, columns, n_rows, notes }, with `name` and `reading` for a file and `requests` for an example.
  source: null,
  // { request, job?, isCancelled }
  running: null,
  // { request, job, seed }
  shown: null,
  onChange: () => {},
};

export const analysis = () => byId("analysis").value;

export function fieldsNow() {
  const fields = form.fields();
  if (analysis() === "table") return added.withAdded(fields);
  // A do-file may load several files.
  return fields.script && state.source?.name ? { file_name: state.source.name, ...fields } : fields;
}

// A trial that is described by numbers has no data, even if the page holds some.
export function sourceNow() {
  const { formula, command } = form.fields();
  return analysis() === "power" && !formula && !command ? null : state.source;
}

// A file that is read again gets a new id, and keeps its stamp.
const dataKey = ({ source }) => [source?.stamp, source?.name ?? source?.id, source?.reading];
export const requestKey = () => JSON.stringify([analysis(), dataKey(state), fieldsNow()]);
export const isCurrent = () => state.shown?.request === requestKey();

export function showForm(name = analysis()) {
  byId("analysis").value = name;
  byId("inputs").disabled = !state.source && name !== "power";
  form.show(name, state.source?.columns ?? []);
}
