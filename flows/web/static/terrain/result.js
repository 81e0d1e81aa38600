// Showing an answer: its picture, facts and downloads beside the map, and its mark on the map.

import { recall } from "../address.js";
import { download, getJson, getObjectUrl } from "../api.js";
import { button, byId, element, sentence, swatch } from "../dom.js";
import * as L from "../leaflet.js";
import { attempt } from "../messages.js";
import { map, terrain, toBounds, toLatLng } from "./map.js";
import { TOOLS } from "./tools.js";

const OVERLAY = "overlay.png";

const marks = L.layerGroup().addTo(map);
let imageUrl = null;
let isRestoring = recall("at") !== null;
let latest = null;
let queue = Promise.resolve();

/** A question that is overtaken while it waits is never asked, and a late answer is dropped. */
export function ask(tool, question) {
  const turn = queue;
  latest = question;
  queue = attempt(`Drawing the ${TOOLS[tool].title.toLowerCase()}`, async () => {
    await turn;
    if (latest !== question) return;
    try {
      const answer = await getJson(`answers/${tool}`, question);
      const url = await getObjectUrl(`answers/${tool}/${answer.picture ?? OVERLAY}`, question);
      if (latest === question) show(tool, question, answer, url);
      else URL.revokeObjectURL(url);
    } catch (error) {
      if (latest !== question) return;
      clearResult(); // the last answer must not pass for this one
      throw error;
    }
  });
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
  if (picture) byId("picture").src = imageUrl;
  byId("result-title").textContent = turns ? `${title}, facing ${question.azimuth}°` : title;
  byId("turning").hidden = !turns;
  byId("facts").replaceChildren(
    ...facts.flatMap(([name, text]) => [element("dt", {}, name), element("dd", {}, text)]),
  );
  const key = overlay ? Object.entries(terrain.viewshed_colours) : [];
  byId("viewshed-key").replaceChildren(...key.map(([name, rgb]) => swatch(`rgb(${rgb})`, name)));
  byId("result-warnings").replaceChildren(
    ...warnings.map((text) => element("li", {}, sentence(text))),
  );
  const save = (name) => download(name, `answers/${tool}/${name}`, question);
  byId("downloads").replaceChildren(
    ...files
      .filter((name) => name !== OVERLAY)
      .map((name) => button(name, () => attempt(`Making ${name}`, () => save(name)))),
  );
}

function overlayOf({ overlay }) {
  return L.imageOverlay(imageUrl, toBounds(overlay), { opacity: 0.6, className: "viewshed" });
}

function trackOf({ track }) {
  const places = track.map(([lat, lon]) => toLatLng(lat, lon));
  return L.polyline(places, { color: "#b3124f", weight: 2.5, interactive: false });
}
