// Request a tool's result, and show it: a panel with its picture, facts and downloads, and a mark
// on the map.

import { download, getJson, getObjectUrl } from "../api.js";
import { byId, capitalise, element, swatch } from "../dom.js";
import * as L from "../leaflet.js";
import { runTask, showMessage } from "../messages.js";
import { readFromUrl } from "../url-state.js";
import { getForShownData, isOutdated, terrain } from "./data.js";
import { map, toBounds, toLatLng } from "./map.js";
import { parseBearing, TOOLS } from "./tools.js";

const OVERLAY = "overlay.png";

const marks = L.layerGroup().addTo(map);
let imageUrl = null;
let isRestoring = readFromUrl("at") !== null;
let latestRequest = null;
let queue = Promise.resolve();

/** Request and show a result. A request is skipped or dropped once a newer one has been made. */
export function requestResult(tool, question) {
  const key = JSON.stringify([tool, question]);
  if (key === latestRequest?.key) {
    return byId("result").setAttribute("aria-busy", !latestRequest.isShown);
  }
  const [previous, request] = [queue, { key, tool, question, isShown: false }];
  latestRequest = request;
  markResultStale();
  queue = runTask(`Drawing the ${TOOLS[tool].title.toLowerCase()}`, async () => {
    await previous;
    if (latestRequest !== request) return;
    try {
      const answer = await getForShownData(getJson, `answers/${tool}`, question);
      const picture = `answers/${tool}/${answer.picture ?? OVERLAY}`;
      const url = await getForShownData(getObjectUrl, picture, question);
      if (latestRequest !== request) return URL.revokeObjectURL(url);
      show(tool, question, answer, url);
      request.isShown = true;
    } catch (error) {
      if (latestRequest !== request) return;
      // The previous result must not be mistaken for this one.
      clearResult();
      throw error.findings?.length ? new Error(explain(tool, error.findings)) : error;
    }
  });
}

/** Download a file of the latest result, once that is shown. If it failed, nothing is saved. */
export function downloadResult(name) {
  const [previous, request] = [queue, latestRequest];
  if (!request) return;
  runTask(`Making ${name}`, async () => {
    if (!(await previous)) return;
    const { tool, question } = request;
    const fetchFile = (path, query) => download(name, path, query);
    try {
      const findings = await getForShownData(fetchFile, `answers/${tool}/${name}`, question);
      if (findings.length) showMessage(`${name} was saved.\n${explain(tool, findings)}`);
    } catch (error) {
      const changed = `The ${terrain.kind} has changed. Look at the new result, then try again.`;
      const reason = isOutdated(error) ? changed : capitalise(error.message);
      throw new Error(`${name} was not saved.\n${reason}`);
    }
  });
}

/** Write findings as text. One whose place is a field marks that field, and uses its label. */
function explain(tool, findings) {
  const lines = findings.map(({ file, place, cause, remedy }) => {
    const label = TOOLS[tool].options[place]?.[0];
    if (label) byId("options").elements[place]?.setAttribute("aria-invalid", true);
    const text = [file, label ?? place, cause.replace(/\.$/, "")].filter(Boolean).join(": ");
    return capitalise(`${text}. ${remedy}`.trim());
  });
  return lines.join("\n");
}

/** Dim the result, which is no longer for the values on the screen. */
export function markResultStale() {
  byId("result").setAttribute("aria-busy", true);
}

export function clearResult() {
  latestRequest = null;
  marks.clearLayers();
  byId("result").hidden = true;
  map.invalidateSize({ pan: false });
}

function show(tool, question, answer, url) {
  URL.revokeObjectURL(imageUrl);
  imageUrl = url;
  showPanel(tool, question, answer);
  // Opening the panel must not move the ground under the pointer. But a centre restored from the
  // URL was saved with the panel open, so then the map is centred again.
  map.invalidateSize({ pan: isRestoring });
  isRestoring = false;

  marks.clearLayers();
  const mark = answer.overlay ? overlayOf(answer) : trackOf(answer);
  mark.addTo(marks);
  bringIntoView(mark.getBounds(), Boolean(answer.overlay));
}

/** Fit the map to a mark if the panel now covers it, or if it is too small to see. */
function bringIntoView(bounds, mayZoomIn) {
  const isTooSmall = mayZoomIn && map.getBoundsZoom(bounds) > map.getZoom() + 1;
  if (!isTooSmall && map.getBounds().contains(bounds)) return;
  const maxZoom = isTooSmall ? map.getMaxZoom() : map.getZoom();
  map.fitBounds(bounds, { maxZoom, padding: [20, 20], animate: false });
}

function showPanel(tool, question, { picture, facts, warnings, files, overlay }) {
  const { title, options } = TOOLS[tool];
  const canTurn = "azimuth" in options;
  Object.assign(byId("result"), { hidden: false, className: picture ? "" : "narrow" });
  Object.assign(byId("picture"), {
    hidden: !picture,
    alt: title,
    className: canTurn ? "turns" : "",
  });
  byId("result").setAttribute("aria-busy", false);
  if (picture) byId("picture").src = imageUrl;
  const facing = canTurn ? `, facing ${parseBearing(question.azimuth)}°` : "";
  byId("result-title").textContent = title + facing;
  byId("turning").hidden = !canTurn;
  byId("facts").replaceChildren(
    ...facts.flatMap(([name, text]) => [element("dt", {}, name), element("dd", {}, text)]),
  );
  const key = overlay ? Object.entries(terrain.viewshed_colours) : [];
  byId("viewshed-key").replaceChildren(...key.map(([name, rgb]) => swatch(`rgb(${rgb})`, name)));
  byId("result-warnings").replaceChildren(
    ...warnings.map((text) => element("li", {}, capitalise(text))),
  );
  listFiles(files.filter((name) => name !== OVERLAY));
}

/** List the downloads. Unchanged buttons are kept, as replacing one during a click loses that. */
function listFiles(names) {
  const listed = [...byId("downloads").children].map((each) => each.value);
  if (String(listed) === String(names)) return;
  byId("downloads").replaceChildren(...names.map((value) => element("button", { value }, value)));
}

function overlayOf({ overlay }) {
  return L.imageOverlay(imageUrl, toBounds(overlay), { opacity: 0.6, className: "viewshed" });
}

function trackOf({ track }) {
  const places = track.map(([lat, lon]) => toLatLng(lat, lon));
  return L.polyline(places, { color: "#b3124f", weight: 2.5, interactive: false });
}
