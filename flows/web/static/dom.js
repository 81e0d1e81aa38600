// Building the page. Text always goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter(Boolean));
  return node;
}

export function button(text, onclick, properties = {}) {
  return element("button", { type: "button", onclick, ...properties }, text);
}

export function swatch(colour, text) {
  const patch = element("i", { className: "swatch" });
  patch.style.background = colour;
  return element("li", {}, patch, text);
}

export function sentence(text) {
  return text.replace(/^[a-z]+ /, (word) => word[0].toUpperCase() + word.slice(1));
}

/** Show which of the toolbar's buttons is the current tool. */
export function showTool(name) {
  for (const each of document.querySelectorAll("[data-tool]")) {
    each.setAttribute("aria-pressed", each.dataset.tool === name);
  }
  document.body.dataset.using = name;
}

export function onTool(choose) {
  for (const each of document.querySelectorAll("[data-tool]")) {
    each.onclick = () => choose(each.dataset.tool);
  }
}
