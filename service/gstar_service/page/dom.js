// Elements are built here, from properties and text nodes, so that users' text is never read as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function button(text, onclick, properties = {}) {
  return element("button", { type: "button", onclick, ...properties }, text);
}

export function showError(id, error, ...buttons) {
  byId(id).hidden = !error;
  byId(id).replaceChildren(error?.message ?? "", ...buttons);
  if (error) byId(id).scrollIntoView({ block: "nearest" });
}

export function onSubmit(id, action) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    action();
  });
}

// Copies an element's text, and says so on the button that was pressed.
export async function copyText(source, pressed) {
  const home = source.ownerDocument;
  home.getSelection().selectAllChildren(source);
  try {
    await navigator.clipboard.writeText(source.textContent);
    pressed.textContent = "Copied";
  } catch {
    // The clipboard API needs HTTPS or localhost.
    pressed.textContent = home.execCommand("copy") ? "Copied" : "Press Ctrl-C";
  }
}

export function saveFile(blob, name) {
  const href = URL.createObjectURL(blob);
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// Without a total, the bar only shows that work goes on.
export function showProgress(id, stage, done, total) {
  const bar = byId(id).querySelector("progress");
  byId(id).hidden = !stage;
  byId(`${id}-stage`).textContent = total ? `${stage} ${Math.floor((100 * done) / total)}%` : (stage ?? "");
  if (total) bar.value = done / total;
  else bar.removeAttribute("value");
}

export const count = (number) => number.toLocaleString("en-US");
