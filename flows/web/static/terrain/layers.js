// The map's layers, with their check boxes and legends.

import { getJson } from "../api.js";
import { byId, swatch } from "../dom.js";
import * as L from "../leaflet.js";
import { showMessage } from "../messages.js";
import { readFromUrl, saveInUrl } from "../url-state.js";
import {
  getForShownData,
  onNewData,
  onReconnect,
  onTerrain,
  shownDataQuery,
  terrain,
} from "./data.js";
import { map } from "./map.js";
import { warningPins } from "./warnings.js";

const checkBoxes = [...byId("layers").querySelectorAll("input")];

export function addLayers() {
  const shaded = { zIndex: 1, maxNativeZoom: terrain.finest_zoom };
  const layers = {
    relief: tileLayer("relief", shaded),
    surface: tileLayer("surface", shaded),
    coverage: tileLayer("coverage", { zIndex: 2 }),
    contours: tileLayer("contours", { zIndex: 3 }),
    warnings: warningPins,
  };
  const recorded = readFromUrl("layers")?.split(",");
  for (const box of checkBoxes) {
    box.checked = recorded?.includes(box.name) ?? box.checked;
    box.onchange = () => showTicked(layers);
  }
  showTicked(layers);
  onTerrain(showLegends);
  map.on("moveend", () => fitInterval(layers.contours));
}

/** Create a layer of tiles. `extraQuery` returns any further parameters for their requests. */
export function tileLayer(name, options, extraQuery = () => ({})) {
  const urlTemplate = `/api/tiles/${name}/{z}/{x}/{y}.png?interval={interval}&{data}`;
  const data = () => new URLSearchParams({ ...shownDataQuery(), ...extraQuery() });
  const defaults = { maxZoom: terrain.max_zoom, className: name, interval: 100, data };
  const layer = L.tileLayer(urlTemplate, { ...defaults, ...options });
  onNewData(() => layer.redraw());
  onReconnect(() => layer.redraw());
  // A blank tile could be mistaken for a void, so it is requested again to learn why it failed. If
  // that returns an image, parsing it as JSON raises a SyntaxError, which is ignored.
  return layer.on("tileerror", ({ tile }) =>
    getForShownData(getJson, new URL(tile.src).pathname.replace("/api/", ""), extraQuery()).catch(
      (error) => {
        if (!(error instanceof SyntaxError)) showMessage(error.message);
      },
    ),
  );
}

function showTicked(layers) {
  const names = checkBoxes.filter((box) => box.checked).map((box) => box.name);
  if (!names.includes("surface")) names.unshift("relief");
  for (const [name, layer] of Object.entries(layers)) {
    if (names.includes(name)) layer.addTo(map);
    else layer.remove();
  }
  byId("surface-key").hidden = !names.includes("surface");
  byId("coverage-key").hidden = !names.includes("coverage");
  saveInUrl({ layers: names.join(",") });
  fitInterval(layers.contours);
}

/** Choose a contour interval that suits the ground in view. */
async function fitInterval(contours) {
  if (!map.hasLayer(contours)) {
    byId("interval").textContent = "";
    return;
  }
  const view = map.getBounds();
  const [west, south, east, north] = view.toBBoxString().split(",");
  const sides = { west, south, east, north };
  const found = await getForShownData(getJson, `interval/${map.getZoom()}`, sides).catch(
    () => null,
  );
  if (!found || !view.equals(map.getBounds())) return;
  byId("interval").textContent = `every ${found.interval_m} m`;
  if (contours.options.interval === found.interval_m) return;
  contours.options.interval = found.interval_m;
  contours.redraw();
}

function showLegends() {
  const surfaces = Object.entries(terrain.surface_colours);
  byId("surface-key").replaceChildren(...surfaces.map(([name, colour]) => swatch(colour, name)));
  const colours = terrain.height_colours.map((rgb) => `rgb(${rgb})`);
  byId("ramp").style.background = `linear-gradient(to right, ${colours})`;
  byId("lowest").textContent = `${Math.round(terrain.range_m[0])} m`;
  byId("highest").textContent = `${Math.round(terrain.range_m[1])} m`;
}
