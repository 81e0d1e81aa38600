// The scan as a Leaflet map. A place is [column, row] in the scan's pixels, and zoom 0 is full
// size.

import { getJson } from "../api.js";
import * as L from "../leaflet.js";
import { syncMapWithUrl } from "../url-state.js";

const MAX_ZOOM = 4;

export const sheet = await getJson("sheet");
export const toLatLng = ([column, row]) => L.latLng(row, column);
export const toPlace = ({ lat, lng }) => [lng, lat].map((value) => Math.round(value * 10) / 10);
export const bounds = L.latLngBounds(toLatLng([0, 0]), toLatLng(sheet.size));

export const map = L.map("map", {
  crs: { ...L.CRS.Simple, transformation: L.transformation(1, 0, 1, 0) },
  minZoom: sheet.least_zoom,
  maxZoom: MAX_ZOOM,
  attributionControl: false,
  boxZoom: false,
  doubleClickZoom: false,
  fadeAnimation: false,
});

/** Convert a length on the screen to the scan's pixels. */
export const toSheetPixels = (screenPx) => screenPx / 2 ** map.getZoom();

/** Centre the map on a place, zoomed in far enough to tell neighbouring lines apart. */
export function goTo(place) {
  map.setView(toLatLng(place), Math.max(map.getZoom(), 0), { animate: false });
}

syncMapWithUrl(map, bounds, 0);
L.tileLayer("/api/tiles/{z}/{x}/{y}.png", {
  bounds,
  className: "sheet",
  minZoom: sheet.least_zoom,
  maxNativeZoom: 0,
}).addTo(map);
