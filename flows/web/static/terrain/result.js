// Showing an answer: its picture, facts and downloads beside the map, and its mark on the map.

import { recall } from "../address.js";
import { download, getJson, getObjectUrl } from "../api.js";
import { byId, element, sentence, swatch } from "../dom.js";
import * as L from "../leaflet.js";
import { attempt, showMessage } from "../messages.js";
import { getCurrent, isOutdated, terrain } from "./data.js";
import { map, toBounds, toLatLng } from "./map.js";
import { bearingOf, TOOLS } from "./tools.js";

const OVERLAY = "overlay.png";

const marks = L.layerGroup().addTo(map);
let imageUrl = null;
let isRestoring = recall("at") !== null;
let latest = null;
let queue = Promise.resolve();

/** A question that is overtaken while it waits is never asked, and a late answer is dropped. */
export function ask(tool, question) {
  const key = JSON.stringify([tool, question]);
  if (key === latest?.key) return byId("result").setAttribute("aria-busy", !latest.isShown);
  const [turn, asked] = [queue, { key, tool, question, isShown: false }];
  latest = asked;
  markResultStale();
  queue = attempt(`Drawing the ${TOOLS[tool].title.toLowerCase()}`, async () => {
    await turn;
    if (latest !== asked) return;
    try {
      const answer = await getCurrent(getJson, `answers/${tool}`, question);
      const picture = `answers/${tool}/${answer.picture ?? OVERLAY}`;
      const url = await getCurrent(getObjectUrl, picture, question);
      if (latest !== asked) return URL.revokeObjectURL(url);
      show(tool, question, answer, url);
      asked.isShown = true;
    } catch (error) {
      if (latest !== asked) return;
      clearResult(); // the last answer must not pass for this one
      throw error.findings?.length ? new Error(explain(tool, error.findings)) : error;
    }
  });
}

/** Save a file of the latest question, once that is drawn. One that fails gives no file. */
export function save(name) {
  const [turn, asked] = [queue, latest];
  if (!asked) return;
  attempt(`Making ${name}`, async () => {
    if (!(await turn)) return;
    const { tool, question } = asked;
    const fetchFile = (path, query) => download(name, path, query);
    try {
      const findings = await getCurrent(fetchFile, `answers/${tool}/${name}`, question);
      if (findings.length) showMessage(`${name} was saved.\n${explain(tool, findings)}`);
    } catch (error) {
      const changed = `The ${terrain.kind} has changed. Look at the new result, then try again.`;
      const why = isOutdated(error) ? changed : sentence(error.message);
      throw new Error(`${name} was not saved.\n${why}`);
    }
  });
}

/** A finding about a box has that box's key as its place. Mark the box, and name it as shown. */
function explain(tool, findings) {
  const lines = findings.map(({ file, place, cause, remedy }) => {
    const label = TOOLS[tool].options[place]?.[0];
    if (label) byId("options").elements[place]?.setAttribute("aria-invalid", true);
    const text = [file, label ?? place, cause.replace(/\.$/, "")].filter(Boolean).join(": ");
    return sentence(`${text}. ${remedy}`.trim());
  });
  return lines.join("\n");
}

/** Dim the result, which is no longer for the values on the screen. */
export function markResultStale() {
  byId("result").setAttribute("aria-busy", true);
}

export function clearResult() {
  latest = null;
  marks.clearLayers();
  byId("result").hidden = true;
  map.invalidateSize({ pan: false });
}

function show(tool, question, answer, url) {
  URL.revokeObjectURL(imageUrl);
  imageUrl = url;
  showPanel(tool, question, answer);
  // The ground stays still under the pointer; but a recorded centre was taken beside the panel.
  map.invalidateSize({ pan: isRestoring });
  isRestoring = false;

  marks.clearLayers();
  const mark = answer.overlay ? overlayOf(answer) : trackOf(answer);
  mark.addTo(marks);
  bringIntoView(mark.getBounds(), Boolean(answer.overlay));
}

/** The panel may have just taken the mark's part of the map. */
function bringIntoView(bounds, mayZoomIn) {
  const isSpeck = mayZoomIn && map.getBoundsZoom(bounds) > map.getZoom() + 1;
  if (!isSpeck && map.getBounds().contains(bounds)) return;
  const maxZoom = isSpeck ? map.getMaxZoom() : map.getZoom();
  map.fitBounds(bounds, { maxZoom, padding: [20, 20], animate: false });
}

function showPanel(tool, question, { picture, facts, warnings, files, overlay }) {
  const { title, options } = TOOLS[tool];
  const turns = "azimuth" in options;
  Object.assign(byId("result"), { hidden: false, className: picture ? "" : "narrow" });
  Object.assign(byId("picture"), { hidden: !picture, alt: title, className: turns ? "turns" : "" });
  byId("result").setAttribute("aria-busy", false);
  if (picture) byId("picture").src = imageUrl;
  const facing = turns ? `, facing ${bearingOf(question.azimuth)}°` : "";
  byId("result-title").textContent = title + facing;
  byId("turning").hidden = !turns;
  byId("facts").replaceChildren(
    ...facts.flatMap(([name, text]) => [element("dt", {}, name), element("dd", {}, text)]),
  );
  const key = overlay ? Object.entries(terrain.viewshed_colours) : [];
  byId("viewshed-key").replaceChildren(...key.map(([name, rgb]) => swatch(`rgb(${rgb})`, name)));
  byId("result-warnings").replaceChildren(
    ...warnings.map((text) => element("li", {}, sentence(text))),
  );
  listFiles(files.filter((name) => name !== OVERLAY));
}

/** Buttons that stay the same are kept: one that was replaced in mid-click would lose the click. */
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
