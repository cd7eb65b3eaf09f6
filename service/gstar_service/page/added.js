// The models that have been added to the table, each with the analysis in whose form it was written.

import analyses from "./analyses.js";
import { button, byId, element } from "./dom.js";
import { labelOf } from "./form.js";

export const ADDING_ANALYSES = ["report", "regression", "wild-bootstrap"];
const OF_THE_WHOLE_TABLE = ["hypotheses", "replications", "return_vcov", "seed"];
const OF_THE_BOOTSTRAP = ["variant", "distribution", "bootstrap_cluster"];

// `editing` is the place of the model that is in the form, or null.
export const table = { models: [], editing: null };

const without = (fields, isLeftOut) => Object.fromEntries(Object.entries(fields).filter(([name]) => !isLeftOut(name)));

// Adds a model, or replaces the one that is being edited.
export function save(fields, analysis) {
  const names = analyses.table.options.map(({ name }) => name).filter((name) => !OF_THE_WHOLE_TABLE.includes(name));
  const own = without(fields, (name) => !names.includes(name));
  if (analysis === "wild-bootstrap") own.brackets = "p_value";
  table.models[table.editing ?? table.models.length] = { analysis, fields: own };
  table.editing = null;
}

// A model's own fields, less those that the table's form sets for every model.
function underTable({ fields }, shared) {
  const isReplaced = (name) =>
    (name in shared && !["formula", "command"].includes(name)) ||
    (shared.brackets === "none" && OF_THE_BOOTSTRAP.includes(name));
  const own = without(fields, isReplaced);
  // A command's own clusters would win silently over the table's. As the model's own, a conflict is refused.
  return own.command && shared.cluster ? { ...own, cluster: shared.cluster } : own;
}

// The models as text, which every client takes.
export function withAdded(fields) {
  const all = [...table.models.map((model) => JSON.stringify(underTable(model, fields))), ...(fields.models ?? [])];
  return all.length ? { ...fields, models: all } : fields;
}

function remove(place) {
  table.models.splice(place, 1);
  if (table.editing === place) table.editing = null;
  else if (table.editing > place) table.editing -= 1;
}

// `shared` are the table's own fields while its form is shown.
export function show(shared, { onChange, onEdit }) {
  const item = (model, place) => {
    const { formula, command, ...others } = underTable(model, shared);
    const options = Object.entries(others).map(([name, value]) => `${labelOf(name)}: ${String(value) || "none"}`);
    const link = (text, action) => button(text, action, { className: "link", ariaLabel: `${text} model ${place + 1}` });
    return element(
      "li",
      { ariaCurrent: place === table.editing ? "true" : null },
      element("code", {}, command ?? formula),
      element("span", { className: "hint" }, ` ${options.join("; ")}`),
      link("Edit", () => {
        table.editing = place;
        onEdit(model);
      }),
      link("Remove", () => {
        remove(place);
        onChange();
        byId("analysis").focus();
      }),
    );
  };
  byId("added").hidden = !table.models.length;
  byId("added-models").replaceChildren(...table.models.map(item));
  byId("add").textContent = table.editing === null ? "Add to table" : `Save as model ${table.editing + 1}`;
  byId("stop-editing").hidden = table.editing === null;
}
