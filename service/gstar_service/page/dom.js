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

export function showError(id, error) {
  byId(id).hidden = !error;
  byId(id).textContent = error?.message ?? "";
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
