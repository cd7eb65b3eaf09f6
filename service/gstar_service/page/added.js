// The models that have been added to the table.

import analyses from "./analyses.js";
import { button, byId, element } from "./dom.js";

export const ADDING_ANALYSES = ["report", "regression", "wild-bootstrap"];
const OF_THE_WHOLE_TABLE = ["hypotheses", "replications", "return_vcov", "seed"];

export const models = [];

export function add(fields, analysis) {
  const names = analyses.table.options.map(({ name }) => name).filter((name) => !OF_THE_WHOLE_TABLE.includes(name));
  const own = Object.fromEntries(Object.entries(fields).filter(([name]) => names.includes(name)));
  models.push(analysis === "wild-bootstrap" ? { ...own, brackets: "p_value" } : own);
}

// As text, which every client takes.
export function withAdded(fields) {
  const all = [...models.map((model) => JSON.stringify(model)), ...(fields.models ?? [])];
  return all.length ? { ...fields, models: all } : fields;
}

export function show(onChange) {
  const item = ({ formula, command, ...others }, place) => {
    const remove = () => {
      models.splice(place, 1);
      onChange();
      byId("analysis").focus();
    };
    const options = Object.entries(others).map(([name, value]) => `${name}: ${String(value) || "none"}`);
    return element(
      "li",
      {},
      element("code", {}, command ?? formula),
      element("span", { className: "hint" }, ` ${options.join("; ")}`),
      button("Remove", remove, { className: "link", ariaLabel: `Remove model ${place + 1}` }),
    );
  };
  byId("added").hidden = !models.length;
  byId("added-models").replaceChildren(...models.map(item));
}
