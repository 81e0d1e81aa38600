// A small form at a place on the sheet. If the server refuses it, it stays open with what was
// typed.

import { button, element } from "../dom.js";
import * as L from "../leaflet.js";
import { map, toLatLng } from "./sheet.js";

export function field(label, name, value, properties = {}) {
  const input = element("input", { name, value: value ?? "", autocomplete: "off", ...properties });
  return element("label", { className: "field" }, label, input);
}

/**
 * Open a form.
 *
 * `actions` maps each button's text to a function of the fields' values, which resolves to whether
 * it succeeded. Enter presses the first. `mark` is a layer to show while the form is open.
 */
export function openPrompt(place, { text, fields = [], actions, mark = L.layerGroup() }) {
  const form = element("form", { className: "prompt" }, element("p", {}, text), ...fields);
  const popup = L.popup({ closeOnClick: false, autoPanPadding: [50, 70] });
  const buttons = Object.entries(actions).map(([label, act]) =>
    button(label, async () => {
      for (const each of buttons) each.disabled = true;
      const isDone = await act(Object.fromEntries(new FormData(form)));
      for (const each of buttons) each.disabled = false;
      if (isDone) popup.close();
      else focus(form);
    }),
  );
  Object.assign(buttons[0], { type: "submit", className: "primary" });
  form.onsubmit = (event) => event.preventDefault();
  form.append(element("div", { className: "row" }, ...buttons));

  popup.setLatLng(toLatLng(place)).setContent(form).openOn(map);
  mark.addTo(map);
  popup.on("remove", () => mark.remove());
  focus(form);
}

function focus(form) {
  const first = form.querySelector("input, button");
  first.focus({ preventScroll: true });
  first.select?.();
}
