// All that the user has chosen, placed and typed, as plain values. The address records the current
// tool's part of it, and each earlier state can be brought back.

import { recall, record } from "../address.js";
import { ELEVATIONS, PLACES, TOOLS } from "./tools.js";

const EVERY_OPTION = Object.values(TOOLS).flatMap(({ options }) => Object.keys(options));

export const work = {
  tool: Object.hasOwn(TOOLS, recall("tool")) ? recall("tool") : "profile",
  sites: Object.fromEntries([...PLACES, ...ELEVATIONS].map((key) => [key, ""])), // for every tool
  typed: Object.fromEntries(Object.keys(TOOLS).map((name) => [name, {}])), // by tool
};

const past = []; // ends with the present state
const future = [];

/** A box's text, or whether it is ticked. */
export function optionOf(key) {
  return holderOf(key)[key] ?? TOOLS[work.tool].options[key][1];
}

export function setOption(key, value) {
  // A value that is left as it was offered is no change to undo.
  if (String(value) !== String(optionOf(key))) holderOf(key)[key] = value;
}

/** The tool's places and options. An empty box means the usual value. */
export function question() {
  const { places, options } = TOOLS[work.tool];
  const values = [
    ...Object.entries(options).map(([key, [, usual]]) => [key, trimmed(optionOf(key)) || usual]),
    ...places.map((key) => [key, work.sites[key]]),
  ];
  return Object.fromEntries(values.filter(([, value]) => value !== "" && value !== false));
}

export function recordWork() {
  const cleared = Object.fromEntries(EVERY_OPTION.map((key) => [key, null]));
  record({ tool: work.tool, ...cleared, ...work.sites, ...question() });
}

/** Make the present state one that Undo can return to. */
export function remember() {
  const state = JSON.stringify(work);
  if (state === past.at(-1)) return;
  past.push(state);
  future.length = 0;
}

export const canUndo = () => past.length > 1;
export const canRedo = () => future.length > 0;

export function undo() {
  if (canUndo()) future.push(past.pop());
  Object.assign(work, JSON.parse(past.at(-1)));
}

export function redo() {
  if (canRedo()) past.push(future.pop());
  Object.assign(work, JSON.parse(past.at(-1)));
}

function holderOf(key) {
  return ELEVATIONS.includes(key) ? work.sites : work.typed[work.tool];
}

function trimmed(value) {
  return typeof value === "string" ? value.trim() : value;
}

function isPlace(text) {
  const degrees = text.split(",").map((part) => (part.trim() ? Number(part) : NaN));
  return degrees.length === 2 && Math.abs(degrees[0]) <= 90 && Number.isFinite(degrees[1]);
}

for (const key of PLACES) work.sites[key] = isPlace(recall(key) ?? "") ? recall(key) : "";
for (const key of ELEVATIONS) work.sites[key] = recall(key) ?? "";
for (const [key, [, usual]] of Object.entries(TOOLS[work.tool].options)) {
  const text = recall(key);
  if (text !== null) setOption(key, usual === false ? /^(true|yes|on|1)$/i.test(text) : text);
}
