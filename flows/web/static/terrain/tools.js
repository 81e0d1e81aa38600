// The tools and their options. Each option is [label, default value], under the name that the
// server takes. An option whose default is false is a check box.

import { terrain } from "./data.js";

// The default range suits the spacing: 30 km for a data base, and a few for a fine DEM.
const rangeKm = Math.min(Number((terrain.spacing_m / 3).toPrecision(1)), 30);
const k = ["Earth radius factor k", "4/3"];
const height = ["Antenna (m)", 10];
const site_elevation = ["Site elevation (m)", ""];
const clutter = ["Trees and buildings", false];

// These are the keys of each pin's place and of its site elevation, in the order of the pins.
export const PLACES = ["at", "to"];
export const ELEVATIONS = ["site_elevation", "target_elevation"];

/** Read a bearing as it may be typed, such as "22,5°". */
export const parseBearing = (text) =>
  parseFloat(String(text).replace(",", ".").replace("−", "-")) || 0;

export const TOOLS = {
  profile: {
    title: "Profile",
    hint: "Click the two ends of a path. Then drag either end to move it.",
    places: ["at", "to"],
    options: {
      height: ["Antenna at A (m)", 10],
      target_height: ["Antenna at B (m)", 10],
      site_elevation: ["Site elevation at A (m)", ""],
      target_elevation: ["Site elevation at B (m)", ""],
      frequency: ["Frequency (MHz)", ""],
      k,
      clutter,
    },
  },
  viewshed: {
    title: "Viewshed",
    hint: "Click a site to see where a target can be seen from it.",
    places: ["at"],
    options: {
      height,
      site_elevation,
      target_height: ["Target (m)", 2],
      range_km: ["Range (km)", rangeKm],
      k,
      clutter,
    },
  },
  horizon: {
    title: "Horizon",
    hint: "Click a site for its skyline. The map shows the ground that makes it.",
    places: ["at"],
    options: { height, site_elevation, range_km: ["Range (km)", 2 * rangeKm], k, clutter },
  },
  haat: {
    title: "HAAT",
    hint: "Click a site for its height above the average terrain from 3 to 16 km.",
    places: ["at"],
    options: { height, site_elevation, radials: ["Radials", 8] },
  },
  perspective: {
    title: "Perspective view",
    hint: "Click where to stand. Drag the picture sideways to turn.",
    places: ["at"],
    options: {
      height: ["Eye (m)", 100],
      azimuth: ["Facing (° from north)", 0],
      field_of_view: ["Field of view (°)", 90],
      range_km: ["Range (km)", 2 * rangeKm],
      k,
    },
  },
  oblique: {
    title: "Oblique view",
    hint: "Click the middle of a block of ground. Drag the picture sideways to turn it.",
    places: ["at"],
    options: {
      azimuth: ["Facing (° from north)", 0],
      elevation: ["Looking down (°)", 30],
      size_km: ["Side (km)", 2 * rangeKm],
    },
  },
};
