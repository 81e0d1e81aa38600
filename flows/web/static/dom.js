// Helpers that build elements. Text is always inserted as text, never as HTML.

export const byId = (id) => document.getElementById(id);

/** Create an element. Children that are empty or false are left out. */
export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter(Boolean));
  return node;
}

export function button(text, onclick, properties = {}) {
  return element("button", { type: "button", onclick, ...properties }, text);
}

/** Create an entry of a legend: a patch of colour and its meaning. */
export function swatch(colour, text) {
  const patch = element("i", { className: "swatch" });
  patch.style.background = colour;
  return element("li", {}, patch, text);
}

/** Capitalise the first word, unless it is something like a file name. */
export function capitalise(text) {
  return text.replace(/^[a-z]+ /, (word) => word[0].toUpperCase() + word.slice(1));
}

/** Show which of the toolbar's buttons is the current tool. */
export function showTool(name) {
  for (const each of document.querySelectorAll("[data-tool]")) {
    each.setAttribute("aria-pressed", each.dataset.tool === name);
  }
  document.body.dataset.using = name;
}

/** Call `choose` with the name of the tool whenever a button of the toolbar is pressed. */
export function onToolChosen(choose) {
  for (const each of document.querySelectorAll("[data-tool]")) {
    each.onclick = () => choose(each.dataset.tool);
  }
}
