// Everything that the user has chosen, placed and typed, as plain values, with undo and redo. The
// part that the current tool uses is also kept in the URL.

import { readFromUrl, saveInUrl } from "../url-state.js";
import { ELEVATIONS, PLACES, TOOLS } from "./tools.js";

const ALL_OPTION_KEYS = Object.values(TOOLS).flatMap(({ options }) => Object.keys(options));

export const selection = {
  tool: Object.hasOwn(TOOLS, readFromUrl("tool")) ? readFromUrl("tool") : "profile",
  // The pins and their elevations are shared by all the tools.
  sites: Object.fromEntries([...PLACES, ...ELEVATIONS].map((key) => [key, ""])),
  // Each tool keeps its other options to itself.
  typed: Object.fromEntries(Object.keys(TOOLS).map((name) => [name, {}])),
};

// The last entry of this stack is always the present state.
const undoStack = [];
const redoStack = [];

/** Return a field's text, or whether its box is checked. */
export function optionOf(key) {
  return storeFor(key)[key] ?? TOOLS[selection.tool].options[key][1];
}

export function setOption(key, value) {
  // Leaving a default as it is must not add a step to undo.
  if (String(value) !== String(optionOf(key))) storeFor(key)[key] = value;
}

/** Return the tool's places and options as a query. An empty field takes its default. */
export function question() {
  const { places, options } = TOOLS[selection.tool];
  const values = [
    ...Object.entries(options).map(([key, [, defaultValue]]) => [
      key,
      trimmed(optionOf(key)) || defaultValue,
    ]),
    ...places.map((key) => [key, selection.sites[key]]),
  ];
  return Object.fromEntries(values.filter(([, value]) => value !== "" && value !== false));
}

export function saveSelectionInUrl() {
  const cleared = Object.fromEntries(ALL_OPTION_KEYS.map((key) => [key, null]));
  saveInUrl({ tool: selection.tool, ...cleared, ...selection.sites, ...question() });
}

/** Record the present state, so that undo can return to it. */
export function pushUndoState() {
  const state = JSON.stringify(selection);
  if (state === undoStack.at(-1)) return;
  undoStack.push(state);
  redoStack.length = 0;
}

export const canUndo = () => undoStack.length > 1;
export const canRedo = () => redoStack.length > 0;

export function undo() {
  if (canUndo()) redoStack.push(undoStack.pop());
  Object.assign(selection, JSON.parse(undoStack.at(-1)));
}

export function redo() {
  if (canRedo()) undoStack.push(redoStack.pop());
  Object.assign(selection, JSON.parse(undoStack.at(-1)));
}

function storeFor(key) {
  return ELEVATIONS.includes(key) ? selection.sites : selection.typed[selection.tool];
}

function trimmed(value) {
  return typeof value === "string" ? value.trim() : value;
}

function isPlace(text) {
  const degrees = text.split(",").map((part) => (part.trim() ? Number(part) : NaN));
  return degrees.length === 2 && Math.abs(degrees[0]) <= 90 && Number.isFinite(degrees[1]);
}

// The selection starts from whatever the URL holds.
for (const key of PLACES)
  selection.sites[key] = isPlace(readFromUrl(key) ?? "") ? readFromUrl(key) : "";
for (const key of ELEVATIONS) selection.sites[key] = readFromUrl(key) ?? "";
for (const [key, [, defaultValue]] of Object.entries(TOOLS[selection.tool].options)) {
  const text = readFromUrl(key);
  if (text !== null) {
    setOption(key, defaultValue === false ? /^(true|yes|on|1)$/i.test(text) : text);
  }
}
