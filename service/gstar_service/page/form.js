// The model's inputs, which follow from the analysis's request fields.

import analyses from "./analyses.js";
import { button, byId, element } from "./dom.js";
import { isCommand } from "./formula.js";
import { openText, TEXT_FILES } from "./texts.js";

const FIRST = ["formula", "command", "cluster", "levels", "weights", "subset", "hypotheses", "seed"];
const FIRST_IN = {
  audit: ["script", "log", "models", "cluster", "keep", "seed"],
  did: ["formula", "cluster", "unit", "time", "treatment", "cohort", "method", "seed"],
  power: ["clusters", "cluster_size", "icc", "treated", "effect", "seed", "formula", "cluster", "treatment"],
  table: ["models", "cluster", "brackets", "keep", "labels", "seed"],
};
const WIDE = ["formula", "command", "models", "script", "log"];
const LABELS = {
  anderson_rubin: "Anderson-Rubin",
  cluster: "Cluster by",
  command: "Or paste a Stata or R command",
  df: "Degrees of freedom",
  fpc: "Finite population",
  icc: "Intraclass correlation",
  levels: "Levels to compare",
  log: "Stata's log",
  script: "Stata do-file",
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
// Stands for the empty list: no clusters, or no such column.
const NONE = "[]";
export const EACH_ROW = "(each row by itself)";
export const NO_COLUMN = "(none)";

// What was entered, by field: text, or a list of columns. It outlasts a change of analysis.
// A table has its own, since its models would inherit whatever the last one had.
// `suggested` holds the entries as an example gave them, to tell them from the user's own.
export const entries = { model: {}, table: {}, suggested: { model: {}, table: {} } };
let analysis = "";
let entered = entries.model;
let options = [];
let columns = [];
let columnLabels = new Map();
let listeners = {};

export const valueOf = (name) => entered[name];

// Takes { beforeChange, onChange }.
export function watch(newListeners) {
  listeners = newListeners;
}

function enter(name, value) {
  listeners.beforeChange();
  entered[name] = value;
  showChange();
}

// A command stands in for the formula, and a do-file for any model. They come back when it is deleted.
const STAND_INS = { formula: ["command", "script"], command: ["script"], models: ["script"] };
const isSetAside = (name) => options.some((each) => STAND_INS[name]?.includes(each.name) && isFilled(entered[each.name]));

function showChange() {
  for (const name of Object.keys(STAND_INS)) {
    if (byId(`field-${name}`)) byId(`field-${name}`).disabled = isSetAside(name);
  }
  listeners.onChange();
}

export function set(name, value) {
  entered[name] = value;
  draw();
}

export function show(newAnalysis, newColumns) {
  analysis = newAnalysis;
  options = analyses[analysis].options;
  columns = newColumns.map(({ name }) => name);
  columnLabels = new Map(newColumns.map(({ name, label }) => [name, label]));
  entered = entries[part()];
  draw();
}

const part = () => (analysis === "table" ? "table" : "model");
const isFilled = (value) => !!String(value ?? "").trim();
const isSuggested = (part, name) => String(entries[part][name]) === String(entries.suggested[part][name]);
const hasOwn = (part) => Object.entries(entries[part]).some(([name, v]) => isFilled(v) && !isSuggested(part, name));

export const isFromExample = (name) => name in entered && isSuggested(part(), name);
export const hasOwnWork = () => hasOwn("model") || hasOwn("table");

// A request's field as it would be entered.
function entryOf(option, value) {
  const isEmptyList = (item) => Array.isArray(item) && !item.length;
  const items = [value].flat();
  if (option.kind === "flag") return value ? "yes" : "no";
  if (option.kind === "column" && isEmptyList(value)) return isColumnList(option) ? [NONE] : NONE;
  if (isColumnList(option)) return items.map((item) => (isEmptyList(item) ? NONE : item));
  if (isEmptyList(value) && option.default?.length) return NONE;
  return items.join(option.kind === "text" ? "\n" : ", ");
}

function entriesOf(fields) {
  const given = options.filter(({ name }) => (fields[name] ?? null) !== null);
  return Object.fromEntries(given.map((option) => [option.name, entryOf(option, fields[option.name])]));
}

// Puts a request in place of what was entered.
export function load(fields) {
  entered = entries[part()] = entriesOf(fields);
  entries.suggested[part()] = {};
  draw();
}

// Puts an example's request in place of the last one's. What the user entered stays.
export function suggest(fields) {
  const own = Object.entries(entered).filter(([name, value]) => isFilled(value) && !isSuggested(part(), name));
  entries.suggested[part()] = entriesOf(fields);
  entered = entries[part()] = { ...entries.suggested[part()], ...Object.fromEntries(own) };
  draw();
}

export function clear() {
  Object.assign(entries, { model: {}, table: {}, suggested: { model: {}, table: {} } });
  entered = entries[part()];
  draw();
}

export function toggleCluster(name) {
  const chosen = (entered.cluster ?? []).filter((each) => each !== NONE);
  set("cluster", chosen.includes(name) ? chosen.filter((each) => each !== name) : [...chosen, name]);
}

// The input that holds a request's field. A command may have been pasted as the formula.
export const inputOf = (name) => byId(`field-${name === "command" && holdsCommand() ? "formula" : name}`);

export function labelOf(name) {
  const words = name.replaceAll("_", " ");
  return LABELS[name] ?? words[0].toUpperCase() + words.slice(1);
}

const holdsCommand = () => !isSetAside("formula") && isCommand(entered.formula ?? "");

const isColumnList = (option) => option.kind === "column" && option.depth > 0;

// Numbers stay as they were typed: a seed can be longer than JavaScript's numbers.
function fieldValue(option, value) {
  if (isColumnList(option)) {
    return option.depth === 1 && value.join() === NONE
      ? []
      : value.map((name) => (name === NONE ? [] : name));
  }
  if (option.kind === "flag") return value === "yes";
  if (value === NONE) return [];
  if (option.name in TEXT_FILES) return value;
  if (option.name === "command") return value.trim();
  if (option.depth === 0) return value.replace(/\s*\n\s*/g, " ").trim();
  const pieces = value
    .split(option.kind === "text" ? "\n" : ",")
    .map((piece) => piece.trim())
    .filter(Boolean);
  return option.depth === 1 ? pieces : pieces.map((piece) => piece.split(",").map((item) => item.trim()));
}

export function fields() {
  const filled = options.filter(({ name }) => isFilled(entered[name]) && !isSetAside(name));
  const all = Object.fromEntries(filled.map((option) => [option.name, fieldValue(option, entered[option.name])]));
  if (!holdsCommand()) return all;
  const { formula: _, ...others } = all;
  return { command: entered.formula.trim(), ...others };
}

function columnText(name) {
  const label = columnLabels.get(name);
  return label && label !== name ? `${name} (${label})` : name;
}

function select(id, blank, choices, value, onchange, label) {
  const kept = value && !choices.includes(value) ? [value] : [];
  const made = element("select", { id, onchange: () => onchange(made.value) }, new Option(blank, ""));
  for (const choice of [...kept, ...choices]) made.add(new Option(label(choice), choice, false, choice === value));
  return made;
}

// The chosen columns as buttons that remove them, and a list from which to add one.
function columnList(option, id) {
  const { name, depth } = option;
  const pills = element("span", { className: "pills" });
  const adder = element("select", { id });
  const textOf = (column) => (column === NONE ? EACH_ROW : columnText(column));
  const chosen = () => entered[name] ?? [];
  let settled = [];
  let isTyping = false;

  const pill = (column) => {
    const remove = () => {
      enter(name, chosen().filter((each) => each !== column));
      settle();
      adder.focus();
    };
    return button(`${column === NONE ? "each row" : column} ×`, remove, { ariaLabel: `Remove ${column}` });
  };
  const offerTheRest = () => {
    settled = chosen().filter((column) => depth > 1 || column !== NONE);
    const none = name !== "levels" && !chosen().length ? [NONE] : [];
    const offered = [...columns, ...none].filter((column) => !chosen().includes(column));
    const choices = offered.map((column) => new Option(textOf(column), column));
    adder.replaceChildren(new Option(chosen().length ? "add…" : "choose…", ""), ...choices);
  };
  const settle = () => {
    pills.replaceChildren(...chosen().map(pill));
    offerTheRest();
  };

  // A closed list changes with every key, so each such choice replaces the last, until Enter or the focus leaves.
  adder.onchange = () => {
    enter(name, adder.value ? [...settled, adder.value] : settled);
    if (isTyping) pills.replaceChildren(...chosen().map(pill));
    else settle();
  };
  adder.onkeydown = (event) => {
    isTyping = !["Enter", "Tab"].includes(event.key);
    if (event.key !== "Enter" || !adder.value) return;
    event.preventDefault();
    settle();
  };
  adder.onpointerdown = adder.onblur = () => {
    isTyping = false;
    if (adder.value) offerTheRest();
  };
  settle();
  return element("div", { className: "row picked" }, pills, adder);
}

function input(option, id) {
  const { name, kind, depth } = option;
  const value = entered[name] ?? "";
  if (isColumnList(option)) return columnList(option, id);
  if (kind === "flag") {
    return element("input", {
      id,
      type: "checkbox",
      checked: value ? value === "yes" : !!option.default,
      onchange: ({ target }) => enter(name, target.checked === !!option.default ? "" : target.checked ? "yes" : "no"),
    });
  }
  if (kind === "column") {
    const offered = [...columns, ...(option.description.includes("`[]`") ? [NONE] : [])];
    const label = (column) => (column === NONE ? NO_COLUMN : columnText(column));
    return select(id, option.required ? "choose…" : "–", offered, value, (text) => enter(name, text), label);
  }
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

export const open = async (name, file) => set(name, await openText(name, file));

function fileChooser(name) {
  const onchange = ({ target }) => target.files[0] && open(name, target.files[0]);
  return element("input", { type: "file", ariaLabel: `${labelOf(name)}, from a file`, onchange });
}

function field(option) {
  const id = `field-${option.name}`;
  const label = element("label", { htmlFor: id }, labelOf(option.name));
  let description = option.description.replace(/ `\[\]` makes .*/, "");
  if (option.kind === "column") description = description.replaceAll("`[]`", NO_COLUMN);
  const hint = description.split("`").map((text, index) => (index % 2 ? element("code", {}, text) : text));
  const className = WIDE.includes(option.name) ? "field wide" : "field";
  const inputs = [input(option, id), ...(option.name in TEXT_FILES ? [fileChooser(option.name)] : [])];
  return element("div", { className }, label, ...inputs, element("p", { className: "hint" }, ...hint));
}

function draw() {
  listeners.beforeChange();
  const names = FIRST_IN[analysis] ?? FIRST;
  const first = names.flatMap((name) => options.filter((option) => option.name === name));
  const others = options.filter((option) => !first.includes(option));
  const more = others.filter((option) => !option.required);
  byId("main-fields").replaceChildren(...[...first, ...others.filter((option) => option.required)].map(field));
  byId("more-fields").replaceChildren(...more.map(field));
  // No option that counts is out of sight.
  if (more.some(({ name }) => name in fields())) byId("more").open = true;
  showChange();
}
