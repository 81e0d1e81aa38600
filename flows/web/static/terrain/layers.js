// The layers that can be ticked, and their keys.

import { recall, record } from "../address.js";
import { getJson } from "../api.js";
import { byId, swatch } from "../dom.js";
import * as L from "../leaflet.js";
import { showMessage } from "../messages.js";
import { getCurrent, onNewData, onReconnect, onTerrain, shownData, terrain } from "./data.js";
import { map } from "./map.js";
import { warningPins } from "./warnings.js";

const boxes = [...byId("layers").querySelectorAll("input")];

export function addLayers() {
  const shaded = { zIndex: 1, maxNativeZoom: terrain.finest_zoom };
  const layers = {
    relief: tiles("relief", shaded),
    surface: tiles("surface", shaded),
    coverage: tiles("coverage", { zIndex: 2 }),
    contours: tiles("contours", { zIndex: 3 }),
    warnings: warningPins,
  };
  const recorded = recall("layers")?.split(",");
  for (const box of boxes) {
    box.checked = recorded?.includes(box.name) ?? box.checked;
    box.onchange = () => showTicked(layers);
  }
  showTicked(layers);
  onTerrain(showKeys);
  map.on("moveend", () => fitInterval(layers.contours));
}

/** `more` gives any further part of each tile's query. */
export function tiles(name, options, more = () => ({})) {
  const address = `/api/tiles/${name}/{z}/{x}/{y}.png?interval={interval}&{data}`;
  const data = () => new URLSearchParams({ ...shownData(), ...more() });
  const usual = { maxZoom: terrain.max_zoom, className: name, interval: 100, data };
  const layer = L.tileLayer(address, { ...usual, ...options });
  onNewData(() => layer.redraw());
  onReconnect(() => layer.redraw());
  // Blank ground must not pass for a void. The same request tells why it failed.
  return layer.on("tileerror", ({ tile }) =>
    getCurrent(getJson, new URL(tile.src).pathname.replace("/api/", ""), more()).catch((error) => {
      if (!(error instanceof SyntaxError)) showMessage(error.message);
    }),
  );
}

function showTicked(layers) {
  const names = boxes.filter((box) => box.checked).map((box) => box.name);
  if (!names.includes("surface")) names.unshift("relief");
  for (const [name, layer] of Object.entries(layers)) {
    if (names.includes(name)) layer.addTo(map);
    else layer.remove();
  }
  byId("surface-key").hidden = !names.includes("surface");
  byId("coverage-key").hidden = !names.includes("coverage");
  record({ layers: names.join(",") });
  fitInterval(layers.contours);
}

/** The interval follows the ground in view, from prairie to mountains. */
async function fitInterval(contours) {
  if (!map.hasLayer(contours)) {
    byId("interval").textContent = "";
    return;
  }
  const view = map.getBounds();
  const [west, south, east, north] = view.toBBoxString().split(",");
  const sides = { west, south, east, north };
  const found = await getCurrent(getJson, `interval/${map.getZoom()}`, sides).catch(() => null);
  if (!found || !view.equals(map.getBounds())) return;
  byId("interval").textContent = `every ${found.interval_m} m`;
  if (contours.options.interval === found.interval_m) return;
  contours.options.interval = found.interval_m;
  contours.redraw();
}

function showKeys() {
  const surfaces = Object.entries(terrain.surface_colours);
  byId("surface-key").replaceChildren(...surfaces.map(([name, colour]) => swatch(colour, name)));
  const colours = terrain.height_colours.map((rgb) => `rgb(${rgb})`);
  byId("ramp").style.background = `linear-gradient(to right, ${colours})`;
  byId("lowest").textContent = `${Math.round(terrain.range_m[0])} m`;
  byId("highest").textContent = `${Math.round(terrain.range_m[1])} m`;
}
