// The tools that mend the lines, and the marks that show where they have been used.

import * as L from "../leaflet.js";
import { showMessage } from "../messages.js";
import { showLooseEnds } from "./line-layer.js";
import { openPrompt } from "./prompt.js";
import { map, toLatLng, toSheetPixels } from "./sheet.js";
import { change, current } from "./store.js";

const ERASER_RADIUS_PX = 10;
const CLICK_RADIUS_PX = 14;
const STYLE = { color: "#5b2a86", weight: 2, fillOpacity: 0.1 };

const eraser = L.circleMarker([0, 0], { ...STYLE, radius: ERASER_RADIUS_PX, interactive: false });
const pendingJoin = L.polyline([], { ...STYLE, dashArray: "4", interactive: false });
const marks = L.layerGroup().addTo(map);
let firstEnd = null;

export const eraseTool = {
  hint: "Click where lines touch, or where a dotted bridge is wrong. Zoom in to erase less.",
  move: (place) => eraser.setLatLng(toLatLng(place)).addTo(map),
  click: (place) => change("erase", { place, radius_px: toSheetPixels(ERASER_RADIUS_PX) }),
  leave: () => eraser.remove(),
};

export const joinTool = {
  hint: "Click a loose end, then the end that it should meet. Zoom in to see them as dots.",
  enter: () => showLooseEnds(true),
  move(place) {
    if (firstEnd) pendingJoin.setLatLngs([firstEnd, place].map(toLatLng)).addTo(map);
  },
  click(place) {
    const end = current.lines.nearestEnd(place, toSheetPixels(CLICK_RADIUS_PX));
    if (!end) {
      showMessage("There is no loose end there. Click on a dot, or cut the line with Erase.");
    } else if (!firstEnd) {
      firstEnd = end;
    } else {
      if (end !== firstEnd) change("join", { start: firstEnd, stop: end });
      this.cancel();
    }
  },
  cancel() {
    firstEnd = null;
    pendingJoin.remove();
  },
  leave() {
    this.cancel();
    showLooseEnds(false);
  },
};

/**
 * Mark each repair. The marks take clicks only if `isRemovable`, to stay out of other tools' way.
 */
export function showRepairs(edits, isRemovable) {
  marks.clearLayers();
  for (const edit of edits) {
    const style = { ...STYLE, interactive: isRemovable, bubblingMouseEvents: false };
    const [mark, text] = markOf(edit, style);
    const { place } = edit;
    const actions = { "Remove this repair": () => change("remove_edit", { place }) };
    mark.on("click", () => openPrompt(place, { text, actions })).addTo(marks);
  }
}

/** Return the layer that marks a repair, and a sentence that describes it. */
function markOf({ place, radius_px: radius, to, value }, style) {
  if (to) {
    const join = L.polyline([place, to].map(toLatLng), { ...style, weight: 7, opacity: 0.35 });
    return [join, "Two ends were joined here."];
  }
  if (radius) return [L.circle(toLatLng(place), { ...style, radius }), "Lines were erased here."];
  const outcome = value === null ? "dropped" : `corrected to ${value}`;
  return [
    L.circleMarker(toLatLng(place), { ...style, radius: 5 }),
    `A number was ${outcome} here.`,
  ];
}
