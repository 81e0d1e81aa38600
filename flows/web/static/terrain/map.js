// The terrain as a Leaflet map, in Web Mercator.

import * as L from "../leaflet.js";
import { syncMapWithUrl } from "../url-state.js";
import { terrain } from "./data.js";

export const map = L.map("map", {
  maxZoom: terrain.max_zoom,
  attributionControl: false,
  doubleClickZoom: false,
});

/** Make a point in the same copy of the world as the terrain, which may cross the antimeridian. */
export function toLatLng(lat, lon) {
  const [west, , east] = terrain.bounds;
  return L.latLng(lat, lon + 360 * Math.round(((west + east) / 2 - lon) / 360));
}

export function toBounds([west, south, east, north]) {
  const corner = toLatLng(south, west);
  return L.latLngBounds(corner, [north, corner.lng + east - west]);
}

/** Write a point in the form that the commands accept. */
export function formatPlace(latLng) {
  const { lat, lng } = latLng.wrap();
  return `${lat.toFixed(5)},${lng.toFixed(5)}`;
}

export function goTo(latLng, minZoom = terrain.finest_zoom - 1) {
  map.setView(latLng, Math.max(map.getZoom(), minZoom), { animate: false });
}

syncMapWithUrl(map, toBounds(terrain.regions[0].bounds), 5);
L.control.scale({ imperial: false }).addTo(map);
