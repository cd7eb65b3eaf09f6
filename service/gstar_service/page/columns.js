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

// The list is built when it is opened, since a column may have thousands of codes.
function codeList(valueLabels) {
  const entries = Object.entries(valueLabels).sort(([a], [b]) => a - b);
  const summary = `${count(entries.length)} value label${entries.length === 1 ? "" : "s"}`;
  const details = element("details", { className: "codes" }, element("summary", {}, summary));
  const fill = () => {
    const lines = entries.slice(0, MOST_SHOWN).map(([code, label]) => `${code} = ${label}`);
    if (entries.length > MOST_SHOWN) lines.push(`and ${count(entries.length - MOST_SHOWN)} more`);
    details.append(element("ul", { className: "hint" }, ...lines.map((line) => element("li", {}, line))));
  };
  details.addEventListener("toggle", fill, { once: true });
  return details;
}

// The whole list is one stop for Tab, and the arrow keys move within it.
const stopsIn = (parent) => [...parent.querySelectorAll("summary, button")];

function makeStop(target) {
  for (const each of stopsIn(byId("columns"))) each.tabIndex = each === target ? 0 : -1;
}

function move(event) {
  const own = event.target.closest("tr");
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key] ?? 0;
  const rows = { ArrowUp: own.previousElementSibling, ArrowDown: own.nextElementSibling };
  if (!step && !(event.key in rows)) return;
  event.preventDefault();
  const fromTheEnd = stopsIn(own).indexOf(event.target) - stopsIn(own).length + step;
  const stops = stopsIn(rows[event.key] ?? own);
  stops.at(Math.max(-stops.length, Math.min(fromTheEnd, -1))).focus();
}

byId("columns").addEventListener("keydown", move);
byId("columns").addEventListener(
  "focusin",
  ({ target }) => stopsIn(byId("columns")).includes(target) && makeStop(target),
);

function row({ name, type, n_missing, label, value_labels }) {
  const buttons = ROLES.map(([role, text, meaning]) => {
    const made = button(text, () => toggle(role, name), { title: meaning, ariaLabel: `${name} as ${meaning}` });
    switches.push({ made, role, name });
    return made;
  });
  const labels = [
    ...(label && label !== name ? [element("p", { className: "hint" }, label)] : []),
    ...(value_labels ? [codeList(value_labels)] : []),
  ];
  return element(
    "tr",
    {},
    element("td", {}, name, ...labels),
    element("td", {}, type),
    element("td", { className: "n" }, n_missing === null ? "" : count(n_missing)),
    element("td", {}, element("div", { className: "switch" }, ...buttons)),
  );
}

export function showRoles() {
  const roles = { ...readFormula(form.valueOf("formula") ?? ""), cluster: form.valueOf("cluster") ?? [] };
  for (const { made, role, name } of switches) {
    made.setAttribute("aria-pressed", roles[role].includes(role === "cluster" ? name : termOf(name)));
  }
}

// A dataset lists its labels apart from its columns.
export function withLabels({ columns, labels = [] }) {
  const byName = new Map(columns.map((column) => [column.name, { ...column }]));
  for (const { column, code, label } of labels) {
    if (code === null) byName.get(column).label = label;
    else (byName.get(column).value_labels ??= Object.create(null))[code] = label;
  }
  return [...byName.values()];
}

export function showColumns(columns) {
  const wanted = byId("filter").value.trim().toLowerCase();
  const found = columns.filter(({ name, label }) => `${name}\n${label ?? ""}`.toLowerCase().includes(wanted));
  switches = [];
  byId("filter").hidden = columns.length <= 10;
  byId("columns").replaceChildren(...found.slice(0, MOST_SHOWN).map(row));
  makeStop(byId("columns").querySelector("button"));
  const rest = found.length - MOST_SHOWN;
  byId("more-columns").textContent =
    rest > 0 ? `${count(rest)} more; search to find them.` : found.length ? "" : "No name or label has that in it.";
  showRoles();
}
