// The question being put: the tool, its pins and its boxes. Every change to them goes through
// `change`, which first takes in what has been typed, and then shows and asks the whole anew.

import { byId, element, showTool } from "../dom.js";
import * as L from "../leaflet.js";
import { clearMessage, showMessage } from "../messages.js";
import { onNewData, shownData } from "./data.js";
import { map, toLatLng, toText } from "./map.js";
import { ask, clearResult, markResultStale, save } from "./result.js";
import { bearingOf, ELEVATIONS, PLACES, TOOLS } from "./tools.js";
import { canRedo, canUndo, optionOf, question, recordWork, redo } from "./work.js";
import { remember, setOption, undo, work } from "./work.js";

const PIN_NAMES = "AB";

const form = byId("options");
const boxes = () => [...form.querySelectorAll("input")];
const pins = PLACES.map(makePin);
// The site elevations that were typed since their pins were placed, and not yet put to use.
const justTyped = new Set();
let shownTool = null;

export function restoreQuestion() {
  form.oninput = ({ target }) => {
    justTyped.add(target.name);
    markResultStale();
  };
  form.onchange = () => change();
  form.onsubmit = (event) => {
    event.preventDefault();
    change();
  };
  byId("undo").onclick = () => change(undo);
  byId("redo").onclick = () => change(redo);
  byId("clear").onclick = () => change(() => PLACES.forEach((_, index) => movePin(index, "")));
  byId("downloads").onclick = ({ target }) => {
    if (!target.value) return;
    change(() => justTyped.clear());
    save(target.value);
  };
  onNewData(() => change());
  change();
}

/** The pins are kept, so that one site can be seen in every way. */
export function chooseTool(name) {
  justTyped.clear();
  change(() => (work.tool = name));
}

export function clickPlace(latLng) {
  placeNextPin(toText(latLng), new Set());
}

/** A typed place and a typed elevation belong together, whichever was typed first. */
export function usePlace(latLng) {
  placeNextPin(toText(latLng), new Set(justTyped));
}

export function turn(degrees) {
  if (!form.elements.azimuth) return;
  change(() => {
    const bearing = Math.round(bearingOf(optionOf("azimuth")) + degrees);
    setOption("azimuth", String(((bearing % 360) + 360) % 360));
  });
}

/** When all the tool's pins stand, it begins again with the first. */
function placeNextPin(place, kept) {
  const { places } = TOOLS[work.tool];
  const free = places.findIndex((key) => !work.sites[key]);
  changePins(() => {
    if (free >= 0) return [movePin(free, place, kept)];
    return places.map((_, index) => movePin(index, index ? "" : place, kept));
  });
}

/** `move` returns what the user should be told of each pin. */
function changePins(move) {
  let notes = [];
  change(() => (notes = move().filter(Boolean)));
  if (notes.length) showMessage(notes.join("\n"));
}

/** One site's elevation must not pass for that of the next. Returns any note on its fate. */
function movePin(index, place, kept = new Set()) {
  const [key, oldPlace] = [ELEVATIONS[index], work.sites[PLACES[index]]];
  const elevation = work.sites[key].trim();
  work.sites[PLACES[index]] = place;
  if (place || !kept.has(key)) justTyped.delete(key);
  if (!elevation || !oldPlace || toText(parsePlace(oldPlace)) === place) return null;
  const subject = `The site elevation at ${PIN_NAMES[index]}, ${elevation},`;
  if (kept.has(key)) return `${subject} was kept. Clear its box if it was for the last place.`;
  work.sites[key] = "";
  return `${subject} was for the last place, and has been cleared. Undo brings both back.`;
}

function makePin(_, index) {
  const icon = L.divIcon({ className: "pin", html: PIN_NAMES[index], iconSize: [22, 22] });
  const pin = L.marker([0, 0], { icon, draggable: true, keyboard: false, zIndexOffset: 1000 });
  return pin.on("dragend", () => changePins(() => [movePin(index, toText(pin.getLatLng()))]));
}

function parsePlace(text) {
  return toLatLng(...text.split(",").map(Number));
}

function change(edit) {
  for (const box of boxes()) setOption(box.name, box.type === "checkbox" ? box.checked : box.value);
  remember();
  edit?.();
  remember();
  showBoxes();
  showPins();
  recordWork();
  clearMessage();
  const isComplete = TOOLS[work.tool].places.every((key) => work.sites[key]);
  if (isComplete) ask(work.tool, { ...question(), ...shownData() });
  else clearResult();
}

function showBoxes() {
  if (shownTool !== work.tool) {
    shownTool = work.tool;
    showTool(shownTool);
    byId("hint").textContent = TOOLS[shownTool].hint;
    form.replaceChildren(...Object.entries(TOOLS[shownTool].options).map(makeField));
    clearResult();
  }
  for (const box of boxes()) {
    box[box.type === "checkbox" ? "checked" : "value"] = optionOf(box.name);
    box.removeAttribute("aria-invalid");
  }
  byId("undo").disabled = !canUndo();
  byId("redo").disabled = !canRedo();
}

function makeField([name, [label, usual]]) {
  const kind =
    usual === false ? { type: "checkbox" } : { placeholder: String(usual) || "optional" };
  const box = element("input", { name, autocomplete: "off", ...kind });
  return element("label", { className: "field" }, label, box);
}

/** A pin that the tool does not use is hidden, and comes back with a tool that does. */
function showPins() {
  PLACES.forEach((key, index) => {
    const place = TOOLS[work.tool].places.includes(key) && work.sites[key];
    if (place) pins[index].setLatLng(parsePlace(place)).addTo(map);
    else pins[index].remove();
  });
  byId("clear").disabled = !PLACES.some((key) => work.sites[key]);
}
