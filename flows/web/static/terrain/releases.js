// Choosing a release, and showing what has changed in it since an earlier one.

import { recall, record } from "../address.js";
import { getJson } from "../api.js";
import { button, byId, element, sentence, swatch } from "../dom.js";
import { attempt } from "../messages.js";
import { chooseRelease, getCurrent, onNewData, onTerrain, shownNumber, terrain } from "./data.js";
import { tiles } from "./layers.js";
import { goTo, map, toLatLng } from "./map.js";

let since = recall("since") ?? "";
let layer = null;
let latest = null;

/** The part of a query that names the earlier release, if there is one. */
export const comparedWith = () => (since ? { since } : {});

export function wireReleases() {
  layer = tiles("changes", { zIndex: 4 }, comparedWith);
  onTerrain(listReleases);
  onNewData(() => compareWith(since));
  byId("since").onchange = ({ target }) => compareWith(target.value);
  byId("release").onchange = async ({ target }) => {
    // Until the release has come, a download would be of the last one.
    byId("result").inert = true;
    const isShown = await attempt("Opening the release", () => chooseRelease(target.value));
    byId("result").inert = false;
    if (!isShown) listReleases();
  };
  compareWith(since);
}

export function compareWith(number) {
  const isEarlier = earlierReleases().some((each) => String(each.number) === String(number));
  since = isEarlier ? String(number) : "";
  byId("since").value = since;
  record({ since });
  layer.remove();
  byId("changes").hidden = true;
  const asked = (latest = comparedWith());
  if (!since) return;
  attempt("Comparing the releases", async () => {
    const found = await getCurrent(getJson, "changes", asked).catch((error) => {
      if (latest === asked) throw error;
    });
    if (latest === asked) showChanges(found);
  });
}

export function timeOf(text) {
  return new Date(text).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
}

function earlierReleases() {
  return terrain.releases.filter(({ number }) => number < shownNumber());
}

function listReleases() {
  const options = (releases) => releases.map(optionOf).reverse();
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

function optionOf({ number, time, made_by, reason }) {
  const words = [time && timeOf(time), made_by !== "build" && made_by, reason].filter(Boolean);
  return new Option([number, ...words].join(" · "), number);
}

function showChanges({ summary, colours, largest }) {
  const link = ({ text, lat, lon }) => {
    const visit = () => goTo(toLatLng(lat, lon), terrain.max_zoom); // so that a node is large
    return element("li", {}, button(text, visit, { className: "link" }));
  };
  byId("changes-summary").textContent = `${sentence(summary)}.`;
  byId("changes-key").replaceChildren(
    ...Object.entries(colours).map(([name, colour]) => swatch(colour, name)),
  );
  byId("largest-changes").replaceChildren(...largest.map(link));
  byId("changes").hidden = false;
  layer.addTo(map);
}
