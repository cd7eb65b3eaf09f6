// A formula as lists of terms, so that a column's buttons can show and change its place in it.

const KEYWORDS = ["and", "or", "not", "in"];

export const isPlain = (name) => /^[\p{L}_][\p{L}\p{N}_.]*$/u.test(name) && !KEYWORDS.includes(name);
export const termOf = (name) => (isPlain(name) ? name : `\`${name}\``);

// Splits at a mark outside brackets and quotes.
function split(text, mark) {
  const pieces = [""];
  let depth = 0;
  for (const token of text.match(/`[^`]*`|"[^"]*"|'[^']*'|[^]/g) ?? []) {
    depth += ["(", "["].includes(token) - [")", "]"].includes(token);
    if (token === mark && depth === 0) pieces.push("");
    else pieces[pieces.length - 1] += token;
  }
  return pieces.map((piece) => piece.trim());
}

// Whether a text is a command of Stata or R. It begins with a command's word, a call or an assignment, and is no
// formula whose outcome is a call.
export function isCommand(text) {
  const opensAsOne = /^(\s*(\*|\/\/|#).*\n)*[\s.>]*[\w.:$]+(\s+[\w:/]|\s*(\(|<-|\|>|%>%|=\s*[\w.:]+\())/.test(text);
  // Stata writes ~= for "is not".
  const [outcome, ...sides] = split(text.replaceAll("~=", "!="), "~");
  return opensAsOne && !(sides.length && /^[\w.]+\s*\(|^[\w. ]+$/.test(outcome));
}

export const termsOf = (text) => split(text ?? "", "+").filter(Boolean);

export function readFormula(text) {
  const [outcome, right = "", ...instruments] = split(text, "~");
  const parts = split(right, "|");
  const endogenous = instruments.length && parts.length > 1 ? parts.pop() : "";
  return {
    outcome: outcome ? [outcome] : [],
    regressors: termsOf(parts[0]).filter((term) => term !== "1"),
    effects: termsOf(parts.slice(1).join(" | ")),
    endogenous,
    instruments: instruments.join(" ~ "),
  };
}

function writeFormula({ outcome, regressors, effects, endogenous, instruments }) {
  const parts = [regressors.join(" + ") || "1", effects.join(" + "), endogenous].filter(Boolean);
  return `${outcome.join("")} ~ ${parts.join(" | ")}${instruments && ` ~ ${instruments}`}`.trim();
}

// Gives a term this role and no other, or takes the role away.
export function toggled(text, role, term) {
  const formula = readFormula(text);
  const had = formula[role].includes(term);
  for (const each of ["outcome", "regressors", "effects"]) formula[each] = formula[each].filter((old) => old !== term);
  if (!had) formula[role] = role === "outcome" ? [term] : [...formula[role], term];
  return writeFormula(formula);
}
