// An audit's do-file and log, which may be typed, chosen as files or dropped on the page.

// The endings of each field's files.
export const TEXT_FILES = { script: [".do"], log: [".log", ".smcl"] };

// The last file that was opened for each field: { name, text }.
const opened = {};

export const fieldForFile = ({ name }) =>
  Object.keys(TEXT_FILES).find((field) => TEXT_FILES[field].some((ending) => name.toLowerCase().endsWith(ending)));

export async function openText(field, file) {
  const bytes = await file.arrayBuffer();
  let text;
  try {
    text = new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    // As Stata wrote before version 14.
    text = new TextDecoder("windows-1252").decode(bytes);
  }
  opened[field] = { name: file.name, text };
  return text;
}

// The paths of the fields that still hold a file's text, by field.
export function pathsOf(fields) {
  const unchanged = Object.entries(opened).filter(([field, { text }]) => fields[field] === text);
  return Object.fromEntries(unchanged.map(([field, { name }]) => [field, `./${name}`]));
}
