// Choose a release, and show what has changed in it since an earlier one.

import { getJson } from "../api.js";
import { button, byId, capitalise, element, swatch } from "../dom.js";
import { runTask } from "../messages.js";
import { readFromUrl, saveInUrl } from "../url-state.js";
import {
  chooseRelease,
  getForShownData,
  onNewData,
  onTerrain,
  shownReleaseNumber,
  terrain,
} from "./data.js";
import { tileLayer } from "./layers.js";
import { goTo, map, toLatLng } from "./map.js";

let since = readFromUrl("since") ?? "";
let layer = null;
let latestQuery = null;

/** Return the query parameter that names the earlier release, if one is chosen. */
export const comparisonQuery = () => (since ? { since } : {});

export function initReleases() {
  layer = tileLayer("changes", { zIndex: 4 }, comparisonQuery);
  onTerrain(listReleases);
  onNewData(() => compareWith(since));
  byId("since").onchange = ({ target }) => compareWith(target.value);
  byId("release").onchange = async ({ target }) => {
    // Downloads are blocked until the release has loaded, as they would be of the previous one.
    byId("result").inert = true;
    const isShown = await runTask("Opening the release", () => chooseRelease(target.value));
    byId("result").inert = false;
    if (!isShown) listReleases();
  };
  compareWith(since);
}

export function compareWith(number) {
  const isEarlier = earlierReleases().some((each) => String(each.number) === String(number));
  since = isEarlier ? String(number) : "";
  byId("since").value = since;
  saveInUrl({ since });
  layer.remove();
  byId("changes").hidden = true;
  const query = (latestQuery = comparisonQuery());
  if (!since) return;
  runTask("Comparing the releases", async () => {
    const changes = await getForShownData(getJson, "changes", query).catch((error) => {
      if (latestQuery === query) throw error;
    });
    if (latestQuery === query) showChanges(changes);
  });
}

export function formatTime(text) {
  return new Date(text).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
}

function earlierReleases() {
  return terrain.releases.filter(({ number }) => number < shownReleaseNumber());
}

function listReleases() {
  const options = (releases) => releases.map(releaseOption).reverse();
  const newest = terrain.releases.at(-1)?.number;
  byId("history").hidden = terrain.releases.length === 0;
  byId("release").replaceChildren(
    new Option(`the latest (${newest})`, "latest"),
    ...options(terrain.releases),
  );
  byId("release").value = terrain.release;
  byId("since").replaceChildren(new Option("none", ""), ...options(earlierReleases()));
  byId("since").value = since;
  byId("since").disabled = earlierReleases().length === 0;
}

function releaseOption({ number, time, made_by, reason }) {
  const words = [time && formatTime(time), made_by !== "build" && made_by, reason].filter(Boolean);
  return new Option([number, ...words].join(" · "), number);
}

function showChanges({ summary, colours, largest }) {
  const link = ({ text, lat, lon }) => {
    // At the greatest zoom, a single changed node is easy to see.
    const visit = () => goTo(toLatLng(lat, lon), terrain.max_zoom);
    return element("li", {}, button(text, visit, { className: "link" }));
  };
  byId("changes-summary").textContent = `${capitalise(summary)}.`;
  byId("changes-key").replaceChildren(
    ...Object.entries(colours).map(([name, colour]) => swatch(colour, name)),
  );
  byId("largest-changes").replaceChildren(...largest.map(link));
  byId("changes").hidden = false;
  layer.addTo(map);
}
