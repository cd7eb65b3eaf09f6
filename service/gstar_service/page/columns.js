// The dataset's columns, each with buttons for its place in the model.

import { button, byId, count, element } from "./dom.js";
import * as form from "./form.js";
import { readFormula, termOf, toggled } from "./formula.js";

const MOST_SHOWN = 200;
const ROLES = [
  ["outcome", "y", "outcome"],
  ["regressors", "x", "regressor"],
  ["effects", "FE", "fixed effect"],
  ["cluster", "cluster", "cluster"],
];

let switches = [];

function toggle(role, name) {
  if (role === "cluster") form.toggleCluster(name);
  else form.set("formula", toggled(form.valueOf("formula") ?? "", role, termOf(name)));
}

function row({ name, type, n_missing }) {
  const buttons = ROLES.map(([role, text, meaning]) => {
    const made = button(text, () => toggle(role, name), { title: meaning, ariaLabel: `${name} as ${meaning}` });
    switches.push({ made, role, name });
    return made;
  });
  return element(
    "tr",
    {},
    element("td", {}, name),
    element("td", {}, type),
    element("td", { className: "n" }, count(n_missing)),
    element("td", {}, element("div", { className: "switch" }, ...buttons)),
  );
}

export function showRoles() {
  const roles = { ...readFormula(form.valueOf("formula") ?? ""), cluster: form.valueOf("cluster") ?? [] };
  for (const { made, role, name } of switches) {
    made.setAttribute("aria-pressed", roles[role].includes(role === "cluster" ? name : termOf(name)));
  }
}

export function showColumns(columns) {
  const wanted = byId("filter").value.trim().toLowerCase();
  const found = columns.filter(({ name }) => name.toLowerCase().includes(wanted));
  switches = [];
  byId("filter").hidden = columns.length <= 10;
  byId("columns").replaceChildren(...found.slice(0, MOST_SHOWN).map(row));
  const rest = found.length - MOST_SHOWN;
  byId("more-columns").textContent =
    rest > 0 ? `${count(rest)} more; search to find them.` : found.length ? "" : "No column has that in its name.";
  showRoles();
}
