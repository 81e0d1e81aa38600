// The ground under the pointer, and at a typed place.

import { getJson } from "../api.js";
import { button, byId, element } from "../dom.js";
import * as L from "../leaflet.js";
import { attempt, clearMessage, showMessage } from "../messages.js";
import { getCurrent, onNewData } from "./data.js";
import { goTo, map, toLatLng, toText } from "./map.js";
import { comparedWith } from "./releases.js";

const lookUp = (at) => getCurrent(getJson, "point", { at, ...comparedWith() });

/** One request at a time, always for the latest position. */
export function followPointer() {
  let wanted = null;
  let isAsking = false;
  onNewData(() => Object.assign(byId("pointer"), { textContent: "", className: "" }));
  map.on("mousemove", async ({ latlng }) => {
    wanted = toText(latlng);
    if (isAsking) return;
    isAsking = true;
    for (let at = null; at !== wanted; ) {
      at = wanted;
      const point = await lookUp(at).catch(() => null);
      byId("pointer").textContent = point ? `${at} · ${describe(point)}` : at;
      byId("pointer").classList.toggle("corrected", point?.corrections.length > 0);
    }
    isAsking = false;
  });
}

/** `use` puts a pin at the place. */
export function wireGoTo(use) {
  byId("go").onsubmit = (event) => {
    event.preventDefault();
    clearMessage();
    attempt("Looking", async () => {
      const point = await lookUp(byId("place").value);
      if (!point.warning) return visit(point, use);
      showMessage([point.warning, ...point.corrections.map(describeCorrection)].join("\n"));
    });
  };
}

function visit(point, use) {
  const place = toLatLng(point.lat, point.lon);
  const action = button("Use this place", () => {
    map.closePopup();
    use(place);
  });
  const lines = [toText(place), describe(point)].map((text) => element("p", {}, text));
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
    earlier && comparedWith().since && describeEarlier(earlier, height, surface),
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
  return `${was} in release ${comparedWith().since}`;
}
