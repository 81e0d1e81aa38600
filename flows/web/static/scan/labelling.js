// The tools that give heights: a click on one line, and a drag across a slope.

import { byId } from "../dom.js";
import * as L from "../leaflet.js";
import { showMessage } from "../messages.js";
import { field, openPrompt } from "./prompt.js";
import { map, toLatLng, toPlace, toSheetPixels } from "./sheet.js";
import { change, current } from "./store.js";

const CLICK_RADIUS_PX = 10;
const MIN_DRAG_PX = 8;

export const labelTool = {
  hint: "Click a line and type its height. A few labels settle the rest; Next shows the best one.",
  click(place) {
    map.closePopup();
    const found = lineNear(place);
    if (found) askHeight(found);
  },
};

export const slopeTool = {
  hint: "Drag across one slope, then type the height of the first line. The arrow keys pan.",
  enter: () => map.dragging.disable(),
  leave: () => map.dragging.enable(),
  press(start) {
    map.closePopup();
    const mark = L.polyline([], { color: "black", weight: 2, interactive: false }).addTo(map);
    let stop = start;
    const follow = (event) => {
      stop = toPlace(map.mouseEventToLatLng(event));
      mark.setLatLngs([start, stop].map(toLatLng));
    };
    const finish = () => {
      removeEventListener("mousemove", follow);
      mark.remove();
      const length = Math.hypot(stop[0] - start[0], stop[1] - start[1]);
      if (length > toSheetPixels(MIN_DRAG_PX)) askSlope(start, stop, mark);
    };
    addEventListener("mousemove", follow);
    addEventListener("mouseup", finish, { once: true });
  },
};

/** Find the line under the pointer, as `{ line, place }`, or return null. */
export function lineNear(place) {
  return current.lines.nearest(place, toSheetPixels(CLICK_RADIUS_PX));
}

export function describeLine(line) {
  const { heights, states, unit } = current.status;
  if (states[line] === "conflict") return "in conflict";
  return heights[line] === null ? states[line] : `${heights[line]} ${unit}, ${states[line]}`;
}

/** Open the form that labels a line. */
export function askHeight({ line, place }, text = `This line is ${describeLine(line)}.`) {
  if (!requireInterval()) return;
  const actions = { Label: ({ height }) => change("label_line", { place, height }) };
  if (current.status.labels.some((label) => lineUnder(label) === line)) {
    actions["Remove label"] = () => change("unlabel_line", { place });
  }
  openPrompt(place, { text, fields: [heightField(line)], actions, mark: highlight(line) });
}

function askSlope(start, stop, mark) {
  if (!requireInterval()) return;
  const first = current.lines.firstCrossed(start, stop);
  if (!first) {
    showMessage("The drag crosses no line. Drag across the lines of one slope.");
    return;
  }
  const label = (height, uphill) => change("label_slope", { start, stop, height, uphill });
  openPrompt(start[1] < stop[1] ? start : stop, {
    text: "How high is the first line, and which way did you drag?",
    fields: [heightField(first.line)],
    actions: {
      Uphill: ({ height }) => label(height, true),
      Downhill: ({ height }) => label(height, false),
    },
    mark: L.layerGroup([mark, highlight(first.line)]),
  });
}

function lineUnder(label) {
  return current.lines.nearest(label.place, CLICK_RADIUS_PX)?.line;
}

function heightField(line) {
  const { heights, unit } = current.status;
  return field(`Height (${unit})`, "height", heights[line], { inputMode: "decimal" });
}

function highlight(line) {
  const pieces = current.lines.placesOf(line).map((places) => places.map(toLatLng));
  return L.polyline(pieces, { color: "black", weight: 6, opacity: 0.45, interactive: false });
}

/** Tell whether the contour interval is set. If it is not, ask the user for it. */
function requireInterval() {
  if (current.status.interval !== null) return true;
  showMessage("Type the map's contour interval first, at the top left.");
  byId("interval").focus();
  return false;
}
