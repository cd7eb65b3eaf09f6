// The model's inputs, which follow from the analysis's request fields.

import { button, byId, element } from "./dom.js";

const FIRST = ["formula", "command", "cluster", "levels", "weights", "subset", "hypotheses", "seed"];
const FIRST_IN_A_TABLE = ["models", "cluster", "brackets", "keep", "labels", "seed"];
const WIDE = ["formula", "command", "models"];
const LABELS = {
  anderson_rubin: "Anderson-Rubin",
  cluster: "Cluster by",
  command: "Or paste a Stata or R command",
  df: "Degrees of freedom",
  fpc: "Finite population",
  levels: "Levels to compare",
  single_psu: "Single PSU",
  vcov: "Variance",
};
const PLACEHOLDERS = {
  command: "reghdfe y x, absorb(firm year) cluster(state)",
  keep: "one on each line",
  labels: "name = label, one on each line",
  models: "one formula or command on each line",
  formula: "y ~ x1 + x2 | fixed_effect",
  hypotheses: "one on each line",
  seed: "random",
  subset: "all rows",
};
const NO_CLUSTERING = "[]";

// What was entered, by field: text, or a list of columns. It outlasts a change of analysis.
// A table has its own, since its models would inherit whatever the last one had.
export const entries = { model: {}, table: {} };
let entered = entries.model;
let options = [];
let columns = [];
let columnLabels = new Map();
let onChange = () => {};

export const valueOf = (name) => entered[name];

export function watch(listener) {
  onChange = listener;
}

function enter(name, value) {
  entered[name] = value;
  byId(`field-${name}`)?.removeAttribute("aria-invalid");
  showChange();
}

// A command stands in for the formula, which comes back when the command is deleted.
const isSetAside = (name) => name === "formula" && !!entered.command?.trim();

function showChange() {
  byId("field-formula").disabled = isSetAside("formula");
  onChange();
}

export function set(name, value) {
  entered[name] = value;
  draw();
}

export function show(newOptions, newColumns, preset) {
  [options, columns] = [newOptions, newColumns.map(({ name }) => name)];
  columnLabels = new Map(newColumns.map(({ name, label }) => [name, label]));
  if (preset) Object.assign(entries, { model: {}, table: {} });
  entered = options.some(({ name }) => name === "models") ? entries.table : entries.model;
  if (preset) {
    for (const option of options.filter(({ name }) => name in preset)) {
      const values = [preset[option.name]].flat();
      entered[option.name] = isColumnList(option) ? values : values.join(option.kind === "text" ? "\n" : ", ");
    }
  }
  draw();
}

export function toggleCluster(name) {
  const chosen = (entered.cluster ?? []).filter((each) => each !== NO_CLUSTERING);
  set("cluster", chosen.includes(name) ? chosen.filter((each) => each !== name) : [...chosen, name]);
}

export function markFault(name) {
  const input = byId(`field-${name}`);
  input?.setAttribute("aria-invalid", "true");
  if (byId("more").contains(input)) byId("more").open = true;
}

const isColumnList = (option) => option.kind === "column" && option.depth > 0;

// Numbers stay as they were typed: a seed can be longer than JavaScript's numbers.
function fieldValue(option, value) {
  if (isColumnList(option)) {
    return option.depth === 1 && value.join() === NO_CLUSTERING
      ? []
      : value.map((name) => (name === NO_CLUSTERING ? [] : name));
  }
  if (option.kind === "flag") return true;
  if (option.name === "command") return value.trim();
  if (option.depth === 0) return value.replace(/\s*\n\s*/g, " ").trim();
  const pieces = value
    .split(option.kind === "text" ? "\n" : ",")
    .map((piece) => piece.trim())
    .filter(Boolean);
  return option.depth === 1 ? pieces : pieces.map((piece) => piece.split(",").map((item) => item.trim()));
}

export function fields() {
  const filled = options.filter(({ name }) => String(entered[name] ?? "").trim() && !isSetAside(name));
  return Object.fromEntries(filled.map((option) => [option.name, fieldValue(option, entered[option.name])]));
}

function columnText(name) {
  if (name === NO_CLUSTERING) return "(each row by itself)";
  const label = columnLabels.get(name);
  return label && label !== name ? `${name} (${label})` : name;
}

function select(id, blank, choices, value, onchange, label = columnText) {
  const kept = value && !choices.includes(value) ? [value] : [];
  const made = element("select", { id, onchange: () => onchange(made.value) }, new Option(blank, ""));
  for (const choice of [...kept, ...choices]) made.add(new Option(label(choice), choice, false, choice === value));
  return made;
}

function columnList(option, id) {
  const chosen = entered[option.name] ?? [];
  const change = (names) => {
    set(option.name, names);
    byId(id).focus();
  };
  const pills = chosen.map((name) =>
    button(`${name === NO_CLUSTERING ? "each row" : name} ×`, () => change(chosen.filter((each) => each !== name)), {
      ariaLabel: `Remove ${name}`,
    }),
  );
  const offersNone = option.name !== "levels" && !chosen.length;
  const offered = [...columns, ...(offersNone ? [NO_CLUSTERING] : [])].filter((name) => !chosen.includes(name));
  const kept = option.depth === 1 ? chosen.filter((name) => name !== NO_CLUSTERING) : chosen;
  const adder = select(id, chosen.length ? "add…" : "choose…", offered, "", (name) => change([...kept, name]));
  return element("div", { className: "row picked" }, ...pills, adder);
}

function input(option, id) {
  const { name, kind, depth } = option;
  const value = entered[name] ?? "";
  if (isColumnList(option)) return columnList(option, id);
  if (kind === "flag") {
    return element("input", {
      id,
      type: "checkbox",
      checked: !!value,
      onchange: (event) => enter(name, event.target.checked ? "yes" : ""),
    });
  }
  if (kind === "column")
    return select(id, option.required ? "choose…" : "–", columns, value, (text) => enter(name, text));
  if (kind === "choice" && !depth) {
    // That of small_sample depends on the model.
    const blank = name === "small_sample" || option.default === null ? "default" : `default (${option.default})`;
    return select(id, blank, option.choices, value, (text) => enter(name, text), String);
  }
  const placeholder =
    depth === 2 ? "a, b (one list on each line)" : (PLACEHOLDERS[name] ?? [option.default ?? ""].flat().join(", "));
  const properties = { id, value, placeholder, spellcheck: false, oninput: (event) => enter(name, event.target.value) };
  return kind === "text" ? element("textarea", { rows: 1, ...properties }) : element("input", properties);
}

function field(option) {
  const id = `field-${option.name}`;
  const words = option.name.replaceAll("_", " ");
  const label = element("label", { htmlFor: id }, LABELS[option.name] ?? words[0].toUpperCase() + words.slice(1));
  const description = option.description.replace(/ `\[\]` makes .*/, "");
  const hint = description.split("`").map((text, index) => (index % 2 ? element("code", {}, text) : text));
  const className = WIDE.includes(option.name) ? "field wide" : "field";
  return element("div", { className }, label, input(option, id), element("p", { className: "hint" }, ...hint));
}

function draw() {
  const names = entered === entries.table ? FIRST_IN_A_TABLE : FIRST;
  const first = names.flatMap((name) => options.filter((option) => option.name === name));
  const others = options.filter((option) => !first.includes(option));
  const more = others.filter((option) => !option.required);
  byId("main-fields").replaceChildren(...[...first, ...others.filter((option) => option.required)].map(field));
  byId("more-fields").replaceChildren(...more.map(field));
  // No option that counts is out of sight.
  if (more.some(({ name }) => name in fields())) byId("more").open = true;
  showChange();
}
