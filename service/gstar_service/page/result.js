// The result's document in its frame, arranged for the screen and with buttons to act on it.

import * as api from "./api.js";
import { button, byId, copyText, element, saveFile, showError } from "./dom.js";
import { labelOf } from "./form.js";
import { state } from "./state.js";

const DOWNLOADS = {
  HTML: "html",
  LaTeX: "tex",
  Word: "docx",
  Excel: "xlsx",
  Markdown: "md",
  CSV: "csv",
  Stata: "dta",
  JSON: "json",
};
// Of a PNG file, for each point of the drawing: 300 to the inch.
const PIXELS = 300 / 72;
const STYLE = `
  button { margin: 4px 8px 0 0; padding: 3px 10px; border: 1px solid #b9c4d0; border-radius: 6px; background: #fff;
    color: var(--ink); font: 13px/1.4 system-ui, sans-serif; text-align: left; cursor: pointer; }
  summary { margin-top: 14px; border-bottom: 1px solid var(--line); cursor: pointer; }
  summary h2 { display: inline-block; margin: 0; border: 0; }
  .wider { margin: 14px 0 -10px; color: var(--muted); font-size: 12.5px; }`;

const frame = byId("document");

// Each heading with the elements up to the next.
function sectionsOf(home) {
  const sections = [];
  for (const child of home.querySelectorAll("main > :not(footer)")) {
    if (child.matches("h2")) sections.push([]);
    sections.at(-1)?.push(child);
  }
  return sections;
}

// In a report, the paragraph goes under the verdict, and all after the warnings and the first table is folded.
function arrangeReport(home) {
  const verdict = home.querySelector(".verdict");
  const paragraph = home.querySelector("blockquote");
  if (!verdict || !paragraph) return;
  const sections = sectionsOf(home);
  const firstTable = sections.findIndex((section) => section.some((each) => each.querySelector("table")));
  for (const [heading, ...body] of sections.slice(firstTable + 1)) {
    const details = element("details");
    heading.before(details);
    details.append(element("summary", {}, heading), ...body);
  }
  const copy = button("Copy the paragraph", () => copyText(paragraph, copy));
  verdict.after(paragraph, copy);
}

// An advised request by what it changes, such as "Run wild-bootstrap with Variant: WCR-S".
function adviceText({ analysis, fields }, result) {
  const sent = JSON.parse(state.shown.request).at(-1);
  const isNew = ([name, value]) => String(value) !== String(sent[name] ?? result.settings[name]);
  const changes = Object.entries(fields).filter(isNew);
  const words = changes.map(([name, value]) => `${labelOf(name)}: ${String(value) || "none"}`).join(", ");
  return `Run ${analysis === result.analysis ? "again" : analysis}${words && ` with ${words}`}`;
}

function addAdvice(home, result, onAdvice) {
  const items = [...home.querySelectorAll(".warnings li")];
  for (const { code, advice = [] } of result.warnings) {
    const place = items.findIndex((each) => each.textContent.endsWith(`[${code}]`));
    if (place < 0) continue;
    const buttons = advice.map((advised) => button(adviceText(advised, result), () => onAdvice(advised)));
    items.splice(place, 1)[0].append(element("div", {}, ...buttons));
  }
}

function asSvg(drawing) {
  const copy = drawing.cloneNode(true);
  // In the document it inherits its font.
  copy.style.fontFamily = "Helvetica, Arial, sans-serif";
  return new Blob([new XMLSerializer().serializeToString(copy)], { type: "image/svg+xml" });
}

async function asPng(drawing) {
  const image = element("img", { src: URL.createObjectURL(asSvg(drawing)) });
  await image.decode();
  URL.revokeObjectURL(image.src);
  const { width, height } = drawing.viewBox.baseVal;
  const canvas = element("canvas", { width: width * PIXELS, height: height * PIXELS });
  const context = canvas.getContext("2d");
  context.fillStyle = "#fff";
  context.fillRect(0, 0, canvas.width, canvas.height);
  context.drawImage(image, 0, 0, canvas.width, canvas.height);
  return new Promise((resolve) => canvas.toBlob(resolve));
}

function addPlotDownloads(home) {
  for (const figure of home.querySelectorAll("figure")) {
    const title = figure.querySelector("h3").textContent;
    const name = title.toLowerCase().replace(/[^\p{L}\p{N}]+/gu, "-").replace(/-$/, "");
    for (const [kind, convert] of Object.entries({ SVG: asSvg, PNG: asPng })) {
      const save = async () => saveFile(await convert(figure.querySelector("svg")), `${name}.${kind.toLowerCase()}`);
      figure.append(button(kind, save, { ariaLabel: `Download as ${kind}: ${title}` }));
    }
  }
}

function addScrollHints(home) {
  for (const table of home.querySelectorAll(".scroll"))
    table.before(element("p", { className: "wider", hidden: true }, "Scroll the table sideways for more columns →"));
}

// Makes the frame as tall as its document, and says which tables are wider than it.
function fit() {
  const home = frame.contentDocument;
  if (!home?.documentElement) return;
  for (const hint of home.querySelectorAll(".wider")) {
    const table = hint.nextElementSibling;
    hint.hidden = table.scrollWidth <= table.clientWidth + 1;
  }
  frame.style.height = `${home.documentElement.offsetHeight + 2}px`;
}

// `onAdvice` gets the request of a warning's button.
export function showResult(html, result, onAdvice) {
  frame.onload = () => {
    const home = frame.contentDocument;
    home.head.append(element("style", {}, STYLE));
    addAdvice(home, result, onAdvice);
    addPlotDownloads(home);
    addScrollHints(home);
    arrangeReport(home);
    home.addEventListener("toggle", fit, { capture: true });
    fit();
    byId("result").scrollIntoView({ behavior: "smooth" });
  };
  showError("result-error");
  byId("result").hidden = false;
  frame.srcdoc = html;
  state.onChange();
}

async function download(extension) {
  const { job } = state.shown;
  try {
    showError("result-error");
    const answer = await api.call(`v1/jobs/${job.id}/result?format=${extension}`);
    saveFile(await answer.blob(), `${job.analysis}.${extension}`);
  } catch (error) {
    showError("result-error", error);
  }
}

for (const [label, extension] of Object.entries(DOWNLOADS)) {
  byId("downloads").append(button(label, () => download(extension), { ariaLabel: `Download ${label}` }));
}
addEventListener("resize", fit);
