// One request as code for each client. Every value is quoted for its language.
// A request is { url, needsKey, analysis, options, fields, paths, source }, and a source { id, columns, name?, reading? },
// or null without data. The fields that `paths` also has name the file that holds their text.

import { readingPairs } from "./api.js";
import { readFormula, termsOf } from "./formula.js";

const NUMBER = /^-?(\d{1,15}(\.\d*)?|\.\d+)(e-?\d{1,3})?$/i;
const isFlag = (value) => typeof value === "boolean";
const isNumber = (value, kind) => kind === "number" && NUMBER.test(value);
const shell = (text) => (/^[\w.,:/=@-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);
const continued = (lines) => lines.join(" \\\n  ");
const isDifferentlyRead = (source) => Object.keys(source.reading ?? {}).length > 0;

// A form and the terminal take a list as JSON, and a plain single item as it is.
function flat(value) {
  const isSingle = Array.isArray(value) && value.length === 1 && /^[^,[{]+$/.test(value[0]) && !Array.isArray(value[0]);
  return Array.isArray(value) && !isSingle ? JSON.stringify(value) : String(value);
}

function curl({ url, needsKey, analysis, fields, paths, source }) {
  // -F reads a file if a value starts with @ or <, and gives ; and " a meaning.
  const option = (text) => (/^[@<("\s]|;|\s$/.test(text) ? "--form-string" : "-F");
  const path = (name) =>
    /^[\w./-]+$/.test(name) && name !== "-" ? name : `"./${name.replace(/["\\]/g, "\\$&")}"`;
  const part = ([name, value]) =>
    name in paths ? `-F ${shell(`${name}=<${path(value)}`)}` : `${option(flat(value))} ${shell(`${name}=${flat(value)}`)}`;
  const data = ({ name, id }) => (name ? `-F ${shell(`file=@${path(name)}`)}` : part(["dataset", id]));
  return continued([
    `curl ${shell(`${url}/v1/${analysis}?wait=600&format=text`)}`,
    ...(needsKey ? ['-H "X-API-Key: $GSTAR_API_KEY"'] : []),
    ...(source ? [data(source)] : []),
    ...[...readingPairs(source?.reading), ...Object.entries(fields)].map(part),
  ]);
}

function terminal({ url, analysis, fields: { formula, ...fields }, source }) {
  const option = ([name, value]) => `--${name.replaceAll("_", "-")}${value === true ? "" : ` ${shell(flat(value))}`}`;
  const data = source ? ` ${shell(source.name?.replace(/^(?=-|example:)/, "./") ?? source.id)}` : "";
  return continued(
    [
      `gstar ${analysis}${data}${formula && analysis !== "table" ? ` ${shell(formula.replace(/^-/, " -"))}` : ""}`,
      ...(formula && analysis === "table" ? [option(["formula", formula])] : []),
      [...readingPairs(source?.reading), ...Object.entries(fields)].map(option).join(" "),
      `--url ${shell(url)}`,
    ].filter(Boolean),
  );
}

function r({ url, analysis, options, fields, source }) {
  const text = JSON.stringify;
  const value = (given, { kind, depth }) => {
    if (!Array.isArray(given))
      return isFlag(given) ? String(given).toUpperCase() : isNumber(given, kind) ? given : text(given);
    const items = given.map((item) => value(item, { kind, depth: depth - 1 }));
    if (depth === 2) return `list(${items.join(", ")})`;
    return items.length > 1 ? `c(${items.join(", ")})` : (items[0] ?? "character()");
  };
  const named = Object.entries(fields).map(
    ([name, given]) =>
      `${name} = ${value(
        given,
        options.find((o) => o.name === name),
      )}`,
  );
  const reading = Object.entries(source?.reading ?? {}).map(([name, given]) => `${name} = ${value(given, {})}`);
  const data = source && [`data = ${text(source.name ?? source.id)}`, ...reading].join(", ");
  return [
    "library(gstar)",
    `result <- gstar_${analysis.replaceAll("-", "_")}(`,
    `  ${[data, named.join(", "), `url = ${text(url)}`].filter(Boolean).join(",\n  ")}`,
    ")",
    "result",
  ].join("\n");
}

function python({ url, analysis, options, fields, source }) {
  const text = JSON.stringify;
  const value = (given, kind) => {
    if (Array.isArray(given)) return `[${given.map((item) => value(item, kind)).join(", ")}]`;
    if (isFlag(given)) return given ? "True" : "False";
    // Python allows no leading zero.
    return isNumber(given, kind) && !/^-?0\d/.test(given) ? given : text(given);
  };
  const kindOf = (name) => (name === "header_row" ? "number" : options.find((each) => each.name === name)?.kind);
  const named = Object.entries({ ...source?.reading, ...fields, url }).map(
    ([name, given]) => `${name}=${value(given, kindOf(name))}`,
  );
  return [
    "import gstar",
    "",
    `result = gstar.${analysis.replaceAll("-", "_")}(`,
    ...[...(source ? [text(source.name ?? source.id)] : []), ...named].map((argument) => `    ${argument},`),
    ")",
    "print(result)",
  ].join("\n");
}

// Stata expands macros and reads comments even inside quotes, and has no way to escape them all.
const isSafeInStata = (text) => !/[`$\\\p{Cc}]|"'|\s\/\/|\/\*|\*\//u.test(text);
const stataText = (text) => (text.includes('"') ? `\`"${text}"'` : `"${text}"`);

function stataData(source) {
  const name = source.name && isSafeInStata(source.name) && !isDifferentlyRead(source) ? source.name : "";
  if (/\.dta$/i.test(name)) return `use ${stataText(name)}, clear`;
  if (/\.csv$/i.test(name)) return `import delimited ${stataText(name)}, case(preserve) asdouble clear`;
  if (/\.xlsx?$/i.test(name)) return `import excel ${stataText(name)}, firstrow clear`;
  return "* Load the data first.";
}

// The variables and options of a formula that is only sums of columns; null for any other.
function stataModel(formula, columns) {
  const types = new Map(columns.map(({ name, type }) => [name, type]));
  const isName = (term) => /^[A-Za-z_]\w*$/.test(term) && types.has(term);
  const isNumeric = (term) => isName(term) && ["integer", "number"].includes(types.get(term));
  const { outcome, regressors, effects, endogenous, instruments } = readFormula(formula);
  const lists = { absorb: effects, endogenous: termsOf(endogenous), instruments: termsOf(instruments) };
  const numbers = [...outcome, ...regressors, ...lists.endogenous, ...lists.instruments];
  if (!outcome.length || !numbers.every(isNumeric) || !effects.every(isName)) return null;
  const options = Object.entries(lists).filter(([, names]) => names.length);
  return {
    variables: [...outcome, ...regressors].join(" "),
    options: options.map(([name, names]) => `${name}(${names.join(" ")})`),
  };
}

// The options that stand for some fields; null if Stata cannot hold one of them.
function stataOptions({ cluster, ...others }, options) {
  const isPlain = (word) => !/[^\p{L}\p{N}_.,[\]-]/u.test(word);
  const isQuotable = (word) => typeof word === "string" && isSafeInStata(word) && !word.includes('"');
  const words = (value) => [value].flat().map((item) => (Array.isArray(item) ? `[${item}]` : item));
  const option = ([name, value]) => {
    if (value === true) return name;
    if (name === "subset") return isSafeInStata(value) ? `subset(${stataText(value)})` : null;
    const isText = options.some((each) => each.name === name && each.kind === "text");
    const fits = isText ? isQuotable : isPlain;
    if (!words(value).every(fits)) return null;
    return `${name}(${(isText ? words(value).map(stataText) : words(value)).join(" ") || "[]"})`;
  };
  const all = [
    ...(cluster ? [cluster.length ? option(["cluster", cluster]) : "robust"] : []),
    ...Object.entries(others).map(option),
  ];
  return all.includes(null) ? null : all;
}

// As the server tells a Stata command from a formula and from one of R.
const isStataCommand = (text) =>
  typeof text === "string" &&
  !/^\s*(`[^`]*`|[\w.]*)\s*~|^(\s*#.*\n)*[\s>]*[\w.:$]+(\[\[.*?\]\])?\s*(\(|<-|=|\|>|%>%)/.test(text);

function modelFields(text) {
  try {
    return text.trimStart().startsWith("{") ? JSON.parse(text) : { command: text };
  } catch {
    return {};
  }
}

const cannot = (reason) => `* gstar's Stata command cannot make this request. ${reason}`;
const NOT_PLAIN = cannot("Stata cannot hold some name or text of it. Give the columns plain names.");
const stataCall = (lines, url) => [...lines, `url(${stataText(url)})`].filter(Boolean).join(" ///\n    ");

// The ado takes a command from the estimates in memory, and gives all of a table's models the same options.
function stataAfterCommands({ url, analysis, options, fields: { models, ...fields }, source }) {
  const { command: _, formula: __, ...shared } = fields;
  const each = models ? models.map((text) => ({ ...shared, ...modelFields(text) })) : [fields];
  const areCommands = each.every(({ command, formula }) => isStataCommand(command) && !formula);
  if (!areCommands) return cannot("Each model must be a Stata command.");
  if (!source.name) return cannot("A command needs its data in Stata, and these are on the server.");
  if (each.some(({ subset }) => subset)) return cannot("Write the subset as the command's if.");
  const sets = each.map(({ command: _, ...own }) => stataOptions(own, options));
  if (sets.includes(null)) return NOT_PLAIN;
  if (new Set(sets.map((set) => [...set].sort().join(" "))).size > 1 || each.some(({ name }) => name)) {
    return cannot("The models may differ only in their commands, and have no names.");
  }
  const names = each.map((_, place) => `model${place + 1}`);
  const stored = names.flatMap((name, place) => [`* Run command ${place + 1} here.`, `estimates store ${name}`]);
  const first = `gstar, analysis(${analysis})${models ? ` models(${names.join(" ")})` : ""}`;
  const steps = models ? stored : ["* Run your command here."];
  return [stataData(source), ...steps, stataCall([first, sets[0].join(" ")], url)].join("\n");
}

// A do-file's audit and a trial from numbers have no model of their own.
function stataWithoutAModel({ url, analysis, options, fields, paths, source }) {
  if (["script", "log"].some((name) => fields[name] && !paths[name])) return cannot("The do-file and the log must be files.");
  if (source && !source.name) return cannot("A do-file needs its data in Stata, and these are on the server.");
  const set = stataOptions(fields, options);
  if (!set) return NOT_PLAIN;
  return [...(source ? [stataData(source)] : []), stataCall([`gstar ${analysis},`, set.join(" ")], url)].join("\n");
}

function stata(request) {
  const { url, analysis, options, source } = request;
  const { formula = "", cluster, ...others } = request.fields;
  if (!isSafeInStata(url)) return cannot("Stata cannot hold the server's address.");
  if (others.script || !source) return stataWithoutAModel(request);
  if (others.command || others.models) return stataAfterCommands(request);
  const [clusters, further] = [{ cluster }, others].map((fields) => stataOptions(fields, options));
  if (!isSafeInStata(formula) || !clusters || !further) return NOT_PLAIN;
  const model = source.name ? stataModel(formula, source.columns) : null;
  const first = [
    `gstar${model ? ` ${model.variables}` : ""},`,
    ...(source.name ? [] : [`dataset(${source.id})`]),
    ...(model?.options ?? [`formula(${stataText(formula)})`]),
    ...clusters,
  ];
  const command = stataCall([first.join(" "), [`analysis(${analysis})`, ...further].join(" ")], url);
  return [...(source.name ? [stataData(source)] : []), command].join("\n");
}

const withKeyNote = (write, mark) => (request) =>
  (request.needsKey ? `${mark} Needs your key in the environment variable GSTAR_API_KEY.\n` : "") + write(request);

export const LANGUAGES = {
  curl,
  R: withKeyNote(r, "#"),
  Python: withKeyNote(python, "#"),
  Stata: withKeyNote(stata, "*"),
  Terminal: withKeyNote(terminal, "#"),
};
