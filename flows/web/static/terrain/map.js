// The terrain as a Leaflet map, in Web Mercator.

import { followMap } from "../address.js";
import * as L from "../leaflet.js";
import { terrain } from "./data.js";

export const map = L.map("map", {
  maxZoom: terrain.max_zoom,
  attributionControl: false,
  doubleClickZoom: false,
});

/** On the same turn of the world as the terrain, which may lie across the antimeridian. */
export function toLatLng(lat, lon) {
  const [west, , east] = terrain.bounds;
  return L.latLng(lat, lon + 360 * Math.round(((west + east) / 2 - lon) / 360));
}

export function toBounds([west, south, east, north]) {
  const corner = toLatLng(south, west);
  return L.latLngBounds(corner, [north, corner.lng + east - west]);
}

/** As the commands take a place. */
export function toText(latLng) {
  const { lat, lng } = latLng.wrap();
  return `${lat.toFixed(5)},${lng.toFixed(5)}`;
}

export function goTo(latLng, leastZoom = terrain.finest_zoom - 1) {
  map.setView(latLng, Math.max(map.getZoom(), leastZoom), { animate: false });
}

followMap(map, toBounds(terrain.regions[0].bounds), 5);
L.control.scale({ imperial: false }).addTo(map);
