// The question being put: the tool, its places and its options. The address holds all three.

import { recall, record } from "../address.js";
import { byId, element, showTool } from "../dom.js";
import * as L from "../leaflet.js";
import { clearMessage } from "../messages.js";
import { map, toLatLng, toText } from "./map.js";
import { ask, clearResult } from "./result.js";
import { ELEVATIONS, TOOLS } from "./tools.js";

const EVERY_KEY = Object.values(TOOLS).flatMap(({ places, options }) => [
  ...places,
  ...Object.keys(options),
]);

const form = byId("options");
const typed = {}; // each tool's options, as they were left
const elevations = {}; // these belong to the pins, whatever the tool
let tool = null;
let pins = [];

export function restoreQuestion() {
  const name = Object.hasOwn(TOOLS, recall("tool")) ? recall("tool") : "profile";
  if (name === recall("tool")) {
    const keys = Object.keys(TOOLS[name].options);
    typed[name] = Object.fromEntries(keys.map((key) => [key, recall(key)]));
    for (const key of ELEVATIONS) elevations[key] = recall(key);
  }
  for (const key of TOOLS[name].places) {
    const place = (recall(key) ?? "").split(",").map(Number);
    if (place.length === 2 && place.every(Number.isFinite)) addPin(toLatLng(...place));
  }
  form.onchange = update;
  form.onsubmit = (event) => event.preventDefault();
  chooseTool(name);
}

/** The first place is kept, so that one site can be seen in every way. */
export function chooseTool(name) {
  if (tool) typed[tool] = options();
  tool = name;
  showTool(name);
  byId("hint").textContent = TOOLS[name].hint;
  const fields = Object.entries(TOOLS[name].options).map(([key, [label, usual]]) => {
    const value = (ELEVATIONS.includes(key) ? elevations : typed[name])?.[key] ?? usual;
    const input = element("input", { name: key, value, autocomplete: "off" });
    if (usual === false) Object.assign(input, { type: "checkbox", value: true, checked: !!value });
    input.placeholder = usual === "" ? "optional" : usual;
    return element("label", { className: "field" }, label, input);
  });
  form.replaceChildren(...fields);
  keepPins(TOOLS[name].places.length);
  clearResult();
  update();
}

export function addPlace(latLng) {
  if (pins.length === TOOLS[tool].places.length) keepPins(0);
  addPin(latLng);
  update();
}

export function clearPlaces() {
  keepPins(0);
  update();
}

export function turn(degrees) {
  const input = form.elements.azimuth;
  if (!input) return;
  input.value = (((Math.round(Number(input.value) + degrees) || 0) % 360) + 360) % 360;
  update();
}

function addPin(latLng) {
  const icon = L.divIcon({ className: "pin", html: "AB"[pins.length], iconSize: [22, 22] });
  const index = pins.length;
  const moved = () => {
    forgetElevation(index);
    update();
  };
  pins.push(L.marker(latLng, { icon, draggable: true }).on("dragend", moved).addTo(map));
}

/** One site's elevation must not pass for that of the next. */
function forgetElevation(index) {
  const key = ELEVATIONS[index];
  elevations[key] = null;
  if (form.elements[key]) form.elements[key].value = "";
}

function keepPins(count) {
  pins.slice(count).forEach((pin, index) => {
    pin.remove();
    forgetElevation(count + index);
  });
  pins = pins.slice(0, count);
}

/** An empty box means the usual value. */
function options() {
  const values = [...new FormData(form)].map(([key, text]) => [
    key,
    text.trim() || TOOLS[tool].options[key][1],
  ]);
  return Object.fromEntries(values.filter(([, value]) => value !== ""));
}

function update() {
  const { places } = TOOLS[tool];
  const question = options();
  for (const key of ELEVATIONS) if (form.elements[key]) elevations[key] = question[key];
  pins.forEach((pin, index) => (question[places[index]] = toText(pin.getLatLng())));
  record({ tool, ...Object.fromEntries(EVERY_KEY.map((key) => [key, null])), ...question });
  clearMessage();
  if (pins.length === places.length) ask(tool, question);
  else clearResult();
}
