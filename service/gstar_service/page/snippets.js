// One request as code for each client. Every value is quoted for its language.
// A request is { url, needsKey, analysis, options, fields, source }, and a source { id, columns, name?, reading? }.

import { readingPairs } from "./api.js";
import { readFormula, termsOf } from "./formula.js";

const NUMBER = /^-?(\d{1,15}(\.\d*)?|\.\d+)(e-?\d{1,3})?$/i;
const shell = (text) => (/^[\w.,:/=@-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);
const continued = (lines) => lines.join(" \\\n  ");
const isDifferentlyRead = (source) => Object.keys(source.reading ?? {}).length > 0;

// A form and the terminal take a list as JSON, and a plain single item as it is.
function flat(value) {
  const isSingle = Array.isArray(value) && value.length === 1 && /^[^,[{]+$/.test(value[0]) && !Array.isArray(value[0]);
  return Array.isArray(value) && !isSingle ? JSON.stringify(value) : String(value);
}

function curl({ url, needsKey, analysis, fields, source }) {
  // -F reads a file if a value starts with @ or <, and gives ; and " a meaning.
  const option = (text) => (/^[@<("\s]|;|\s$/.test(text) ? "--form-string" : "-F");
  const part = ([name, value]) => `${option(flat(value))} ${shell(`${name}=${flat(value)}`)}`;
  const path =
    /^[\w.-]+$/.test(source.name) && source.name !== "-"
      ? source.name
      : `"./${source.name?.replace(/["\\]/g, "\\$&")}"`;
  return continued([
    `curl ${shell(`${url}/v1/${analysis}?wait=600&format=text`)}`,
    ...(needsKey ? ['-H "X-API-Key: $GSTAR_API_KEY"'] : []),
    source.name ? `-F ${shell(`file=@${path}`)}` : part(["dataset", source.id]),
    ...[...readingPairs(source.reading), ...Object.entries(fields)].map(part),
  ]);
}

function terminal({ url, analysis, fields: { formula, ...fields }, source }) {
  const option = ([name, value]) => `--${name.replaceAll("_", "-")}${value === true ? "" : ` ${shell(flat(value))}`}`;
  const data = source.name ? source.name.replace(/^(?=-|example:)/, "./") : source.id;
  return continued(
    [
      `gstar ${analysis} ${shell(data)}${formula && analysis !== "table" ? ` ${shell(formula.replace(/^-/, " -"))}` : ""}`,
      ...(formula && analysis === "table" ? [option(["formula", formula])] : []),
      [...readingPairs(source.reading), ...Object.entries(fields)].map(option).join(" "),
      `--url ${shell(url)}`,
    ].filter(Boolean),
  );
}

function r({ url, analysis, options, fields, source }) {
  const text = JSON.stringify;
  const value = (given, { kind, depth }) => {
    if (!Array.isArray(given))
      return given === true ? "TRUE" : kind === "number" && NUMBER.test(given) ? given : text(given);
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
  const reading = Object.entries(source.reading ?? {}).map(([name, given]) => `${name} = ${value(given, {})}`);
  const data = [text(source.name ?? source.id), ...reading].join(", ");
  return [
    "library(gstar)",
    `result <- gstar_${analysis.replaceAll("-", "_")}(`,
    `  ${[`data = ${data}`, named.join(", "), `url = ${text(url)}`].filter(Boolean).join(",\n  ")}`,
    ")",
    "result",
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
  const isNumber = (term) => isName(term) && ["integer", "number"].includes(types.get(term));
  const { outcome, regressors, effects, endogenous, instruments } = readFormula(formula);
  const lists = { absorb: effects, endogenous: termsOf(endogenous), instruments: termsOf(instruments) };
  const numbers = [...outcome, ...regressors, ...lists.endogenous, ...lists.instruments];
  if (!outcome.length || !numbers.every(isNumber) || !effects.every(isName)) return null;
  const options = Object.entries(lists).filter(([, names]) => names.length);
  return {
    variables: [...outcome, ...regressors].join(" "),
    options: options.map(([name, names]) => `${name}(${names.join(" ")})`),
  };
}

function stata({ url, analysis, fields: { formula = "", subset, hypotheses, cluster, ...others }, source }) {
  if (others.command) return "* Run your command in Stata, and then:\n" + `gstar ${analysis}, url(${stataText(url)})`;
  if (analysis === "table") return "* Store each model with estimates store, and then: gstar table, models(NAMES)";
  const model = source.name ? stataModel(formula, source.columns) : null;
  const words = (value) => [value].flat().map((item) => (Array.isArray(item) ? `[${item}]` : item));
  const names = [cluster ?? [], ...Object.values(others).filter((value) => value !== true)].flatMap(words);
  const texts = [url, formula, subset ?? "", ...(hypotheses ?? [])];
  if (
    !texts.every(isSafeInStata) ||
    hypotheses?.some((text) => text.includes('"')) ||
    names.some((name) => /[^\p{L}\p{N}_.,[\]-]/u.test(name))
  ) {
    return "* Stata cannot hold some name or text of this request. Give the columns plain names.";
  }
  const first = [
    ...(source.name ? [] : [`dataset(${source.id})`]),
    ...(model?.options ?? [`formula(${stataText(formula)})`]),
    ...(cluster ? [cluster.length ? `cluster(${cluster.join(" ")})` : "robust"] : []),
  ];
  const second = [
    `analysis(${analysis})`,
    ...(subset ? [`subset(${stataText(subset)})`] : []),
    ...(hypotheses ? [`hypotheses(${hypotheses.map(stataText).join(" ")})`] : []),
    ...Object.entries(others).map(([name, value]) =>
      value === true ? name : `${name}(${words(value).join(" ") || "[]"})`,
    ),
  ];
  const command = [
    `gstar${model ? ` ${model.variables}` : ""}, ${first.join(" ")}`,
    second.join(" "),
    `url(${stataText(url)})`,
  ];
  return [...(source.name ? [stataData(source)] : []), command.join(" ///\n    ")].join("\n");
}

const withKeyNote = (write, mark) => (request) =>
  (request.needsKey ? `${mark} Needs your key in the environment variable GSTAR_API_KEY.\n` : "") + write(request);

export const LANGUAGES = {
  curl,
  R: withKeyNote(r, "#"),
  Stata: withKeyNote(stata, "*"),
  Terminal: withKeyNote(terminal, "#"),
};
