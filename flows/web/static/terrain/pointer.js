// Describe the ground under the pointer, and at a place that the user types.

import { getJson } from "../api.js";
import { button, byId, element } from "../dom.js";
import * as L from "../leaflet.js";
import { clearMessage, runTask, showMessage } from "../messages.js";
import { getForShownData, onNewData } from "./data.js";
import { formatPlace, goTo, map, toLatLng } from "./map.js";
import { comparisonQuery } from "./releases.js";

const lookUp = (at) => getForShownData(getJson, "point", { at, ...comparisonQuery() });

/** Describe the ground as the pointer moves, with one request at a time for its latest place. */
export function followPointer() {
  let latestPlace = null;
  let isWaiting = false;
  onNewData(() => Object.assign(byId("pointer"), { textContent: "", className: "" }));
  map.on("mousemove", async ({ latlng }) => {
    latestPlace = formatPlace(latlng);
    if (isWaiting) return;
    isWaiting = true;
    let at = null;
    while (at !== latestPlace) {
      at = latestPlace;
      const point = await lookUp(at).catch(() => null);
      byId("pointer").textContent = point ? `${at} · ${describe(point)}` : at;
      byId("pointer").classList.toggle("corrected", point?.corrections.length > 0);
    }
    isWaiting = false;
  });
}

/** Set up the form that goes to a typed place, and offers to put a pin there. */
export function initGoToPlace(placePin) {
  byId("go").onsubmit = (event) => {
    event.preventDefault();
    clearMessage();
    runTask("Looking", async () => {
      const point = await lookUp(byId("place").value);
      if (!point.warning) return visit(point, placePin);
      showMessage([point.warning, ...point.corrections.map(describeCorrection)].join("\n"));
    });
  };
}

function visit(point, placePin) {
  const place = toLatLng(point.lat, point.lon);
  const action = button("Use this place", () => {
    map.closePopup();
    placePin(place);
  });
  const lines = [formatPlace(place), describe(point)].map((text) => element("p", {}, text));
  const content = element("div", { className: "prompt" }, ...lines, action);
  goTo(place);
  L.popup(place, { content }).openOn(map);
  action.focus({ preventScroll: true });
}

function describe({ elevation_m: height, surface, sources, corrections, earlier }) {
  const credit = (source) => (source ? ` from ${source}` : "");
  const unknown = sources.height ? `no height in ${sources.height}` : "no height";
  const parts = [
    height === null ? unknown : `${height} m${credit(sources.height)}`,
    earlier && comparisonQuery().since && describeEarlier(earlier, height, surface),
    surface && `${surface}${credit(sources.surface)}`,
    sources.file && `file ${sources.file}`,
    ...corrections.map(describeCorrection),
  ];
  return parts.filter(Boolean).join(" · ");
}

function describeCorrection(text) {
  return `the nearest node was corrected: ${text}`;
}

function describeEarlier({ elevation_m: oldHeight, surface: oldSurface }, height, surface) {
  const differences = [
    oldHeight !== height && (oldHeight === null ? "no height" : `${oldHeight} m`),
    oldSurface !== surface && (oldSurface ?? "no surface code"),
  ];
  const was = differences.filter(Boolean).join(" and ") || "the same";
  return `${was} in release ${comparisonQuery().since}`;
}
