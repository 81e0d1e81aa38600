// The controls by which the user asks a question: the tool, its pins and its form. Every edit goes
// through `change`, which first stores what has been typed, and then redraws the controls and
// requests the result.

import { byId, element, showTool } from "../dom.js";
import * as L from "../leaflet.js";
import { clearMessage, showMessage } from "../messages.js";
import { onNewData, shownDataQuery } from "./data.js";
import { formatPlace, map, toLatLng } from "./map.js";
import { clearResult, downloadResult, markResultStale, requestResult } from "./result.js";
import {
  canRedo,
  canUndo,
  optionOf,
  pushUndoState,
  question,
  redo,
  saveSelectionInUrl,
  selection,
  setOption,
  undo,
} from "./selection.js";
import { ELEVATIONS, parseBearing, PLACES, TOOLS } from "./tools.js";

const PIN_NAMES = "AB";

const form = byId("options");
const inputs = () => [...form.querySelectorAll("input")];
const pins = PLACES.map(makePin);
// These are the fields that were typed in since their pins were placed, and have not been used yet.
const freshlyTyped = new Set();
let shownTool = null;

/** Set up the controls, and ask any question that is stored in the URL. */
export function restoreQuestion() {
  form.oninput = ({ target }) => {
    freshlyTyped.add(target.name);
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
    change(() => freshlyTyped.clear());
    downloadResult(target.value);
  };
  onNewData(() => change());
  change();
}

/** Switch tools. The pins stay, so that one site can be examined with each tool. */
export function chooseTool(name) {
  freshlyTyped.clear();
  change(() => (selection.tool = name));
}

export function clickPlace(latLng) {
  placeNextPin(formatPlace(latLng), new Set());
}

/** Place a pin at a typed place, keeping any site elevation that was just typed for it. */
export function usePlace(latLng) {
  placeNextPin(formatPlace(latLng), new Set(freshlyTyped));
}

/** Turn the view of a tool that has an azimuth. */
export function turn(degrees) {
  if (!form.elements.azimuth) return;
  change(() => {
    const bearing = Math.round(parseBearing(optionOf("azimuth")) + degrees);
    setOption("azimuth", String(((bearing % 360) + 360) % 360));
  });
}

/** Place the first pin that is missing. If none is, start again with the first. */
function placeNextPin(place, elevationsToKeep) {
  const { places } = TOOLS[selection.tool];
  const firstUnplaced = places.findIndex((key) => !selection.sites[key]);
  changePins(() => {
    if (firstUnplaced >= 0) return [movePin(firstUnplaced, place, elevationsToKeep)];
    return places.map((_, index) => movePin(index, index ? "" : place, elevationsToKeep));
  });
}

/** Apply `move`, which returns a message or null for each pin, and show the messages. */
function changePins(move) {
  let notes = [];
  change(() => (notes = move().filter(Boolean)));
  if (notes.length) showMessage(notes.join("\n"));
}

/**
 * Move a pin, or remove it if `place` is empty. Its site elevation is cleared, so that it cannot be
 * mistaken for the new site's. Returns a message about that, or null.
 */
function movePin(index, place, elevationsToKeep = new Set()) {
  const [key, oldPlace] = [ELEVATIONS[index], selection.sites[PLACES[index]]];
  const elevation = selection.sites[key].trim();
  selection.sites[PLACES[index]] = place;
  if (place || !elevationsToKeep.has(key)) freshlyTyped.delete(key);
  if (!elevation || !oldPlace || formatPlace(parsePlace(oldPlace)) === place) return null;
  const subject = `The site elevation at ${PIN_NAMES[index]}, ${elevation},`;
  if (elevationsToKeep.has(key)) {
    return `${subject} was kept. Clear its box if it was for the last place.`;
  }
  selection.sites[key] = "";
  return `${subject} was for the last place, and has been cleared. Undo brings both back.`;
}

function makePin(_, index) {
  const icon = L.divIcon({ className: "pin", html: PIN_NAMES[index], iconSize: [22, 22] });
  const pin = L.marker([0, 0], { icon, draggable: true, keyboard: false, zIndexOffset: 1000 });
  return pin.on("dragend", () => changePins(() => [movePin(index, formatPlace(pin.getLatLng()))]));
}

function parsePlace(text) {
  return toLatLng(...text.split(",").map(Number));
}

/** Apply `edit`, if it is given, as one step to undo, and bring the page up to date. */
function change(edit) {
  for (const input of inputs())
    setOption(input.name, input.type === "checkbox" ? input.checked : input.value);
  pushUndoState();
  edit?.();
  pushUndoState();
  showForm();
  showPins();
  saveSelectionInUrl();
  clearMessage();
  const isComplete = TOOLS[selection.tool].places.every((key) => selection.sites[key]);
  if (isComplete) requestResult(selection.tool, { ...question(), ...shownDataQuery() });
  else clearResult();
}

function showForm() {
  if (shownTool !== selection.tool) {
    shownTool = selection.tool;
    showTool(shownTool);
    byId("hint").textContent = TOOLS[shownTool].hint;
    form.replaceChildren(...Object.entries(TOOLS[shownTool].options).map(makeField));
    clearResult();
  }
  for (const input of inputs()) {
    if (input.type === "checkbox") input.checked = optionOf(input.name);
    else input.value = optionOf(input.name);
    input.removeAttribute("aria-invalid");
  }
  byId("undo").disabled = !canUndo();
  byId("redo").disabled = !canRedo();
}

function makeField([name, [label, defaultValue]]) {
  const kind =
    defaultValue === false
      ? { type: "checkbox" }
      : { placeholder: String(defaultValue) || "optional" };
  const input = element("input", { name, autocomplete: "off", ...kind });
  return element("label", { className: "field" }, label, input);
}

/** Show the pins that the tool uses. The others are hidden, but keep their places. */
function showPins() {
  PLACES.forEach((key, index) => {
    const place = TOOLS[selection.tool].places.includes(key) && selection.sites[key];
    if (place) pins[index].setLatLng(parsePlace(place)).addTo(map);
    else pins[index].remove();
  });
  byId("clear").disabled = !PLACES.some((key) => selection.sites[key]);
}
