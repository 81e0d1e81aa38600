// The build's warnings and seams: their list, their counts, and their pins on the map.

import { button, byId, capitalise, element } from "../dom.js";
import * as L from "../leaflet.js";
import { onTerrain, terrain } from "./data.js";
import { goTo, map, toLatLng } from "./map.js";

export const warningPins = L.layerGroup();

const formatCount = (count) => count.toLocaleString("en");

function showWarnings() {
  const { warning_count: warnings, seam_count: seams } = terrain;
  const counts = [
    warnings.all > 0 && `Warnings (${formatCount(warnings.all)})`,
    seams.all > 0 && `Seams (${formatCount(seams.all)})`,
  ];
  const leftOut = [
    warnings.listed < warnings.all &&
      `The first ${warnings.listed} of ${formatCount(warnings.all)} warnings are listed.`,
    seams.listed < seams.all &&
      `The worst ${seams.listed} of ${formatCount(seams.all)} seams are listed.`,
  ];
  const none = terrain.has_report || terrain.kind === "DEM" ? "No warnings" : "No build report";
  byId("warnings-title").textContent = counts.filter(Boolean).join(" · ") || none;
  byId("warnings-left-out").textContent = leftOut.filter(Boolean).join(" ");
  byId("report").hidden = !terrain.has_report;
  warningPins.clearLayers();
  byId("warnings").replaceChildren(...terrain.warnings.map(listAndPin));
}

function listAndPin({ text, lat, lon }) {
  if (lat === null) return element("li", {}, capitalise(text));
  const place = toLatLng(lat, lon);
  const note = L.popup(place, { content: element("span", {}, text), offset: [0, -6] });
  const icon = L.divIcon({ className: "pin suspect", html: "!", iconSize: [22, 22] });
  const pin = L.marker(place, { icon, title: text }).addTo(warningPins);
  pin.on("click", () => note.openOn(map));
  const visit = () => {
    goTo(place);
    note.openOn(map);
  };
  return element("li", {}, button(text, visit, { className: "link" }));
}

onTerrain(showWarnings);
