// A refusal of the server in the page's words, beside the input that it is about.

import analyses from "./analyses.js";
import { button, byId, showError } from "./dom.js";
import * as form from "./form.js";

const shownFault = byId("run-error");
const quoted = (text) => `“${text}”`;
const ASK_FOR = {
  cluster: `Choose a column under ${quoted("Cluster by")}, or ${quoted(form.EACH_ROW)} for errors without clusters.`,
  formula: "Write a formula, paste a command, or press the buttons beside the columns.",
};

// The server speaks of a request's fields, and the page has inputs with labels. The user's own words stay as they are.
function reworded({ message, code, field }, columns) {
  if (code === "missing_field" && field in ASK_FOR && message.startsWith("'")) return ASK_FOR[field];
  const names = analyses[byId("analysis").value].options.map(({ name }) => name);
  const typed = JSON.stringify(Object.values(form.fields())).match(/\w+/g) ?? [];
  const isInput = (name) =>
    names.includes(name) && (message.startsWith(`'${name}'`) ? name === field : !typed.includes(name) && !columns.includes(name));
  const label = (name) => quoted(name === "command" ? "Command" : form.labelOf(name));
  const none = (name) => quoted(name === "cluster" ? form.EACH_ROW : form.NO_COLUMN);
  const text = message.replace(/'([^']*)'|(?:\b(\w+) = |(?<= ))\[\]|\bfield(s?)\b/g, (whole, name, set, plural) => {
    if (name !== undefined) return isInput(name) ? label(name) : whole;
    if (plural !== undefined) return `option${plural}`;
    return set ? `${label(set)} set to ${none(set)}` : none(field);
  });
  // A column's name at the start keeps its case.
  return /^[a-z]+ /.test(text) && !columns.includes(text.split(" ")[0]) ? text[0].toUpperCase() + text.slice(1) : text;
}

export function clearFaults() {
  for (const input of byId("model").querySelectorAll("[aria-invalid]")) {
    input.removeAttribute("aria-invalid");
    input.removeAttribute("aria-errormessage");
  }
  // The message may stand among fields that are about to be drawn anew.
  byId("model").append(shownFault);
  showError("run-error");
}

// `runWithout` is offered where the input contradicts the command.
export function showFault(error, columns, runWithout) {
  clearFaults();
  const input = error.field && form.inputOf(error.field);
  if (input) {
    input.setAttribute("aria-invalid", "true");
    input.setAttribute("aria-errormessage", shownFault.id);
    if (byId("more").contains(input)) byId("more").open = true;
    input.closest(".field").after(shownFault);
  }
  const canYield = error.code === "conflicting_fields" && form.valueOf(error.field)?.length;
  const mends = canYield ? [button("Clear it and run", () => runWithout(error.field))] : [];
  showError("run-error", { message: reworded(error, columns) }, ...mends);
}
