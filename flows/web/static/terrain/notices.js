// The lines above the map: the data has changed, is old, cannot be read, or has a held build.

import { byId } from "../dom.js";
import { onChecked, onNewData, onReplaced, onTerrain, shownNumber, terrain } from "./data.js";
import { map } from "./map.js";
import { compareWith, timeOf } from "./releases.js";

export function wireNotices() {
  onTerrain(showHeld);
  onTerrain(showOldRelease);
  onNewData(() => reveal("changed", false));
  onReplaced((number) => {
    const time = new Date().toLocaleTimeString([], { timeStyle: "short" });
    byId("changed-text").textContent =
      `The ${terrain.kind} has changed. Since ${time}, the map, the result and the warnings` +
      " on this page are of the new data.";
    const isKept = terrain.releases.slice(0, -1).some((each) => each.number === number);
    Object.assign(byId("changed-show"), { hidden: !isKept, onclick: () => compareWith(number) });
    reveal("changed", true);
  });
  onChecked((fault) => {
    if (fault) byId("unreadable").textContent = `The ${terrain.kind} cannot be read now. ${fault}`;
    reveal("unreadable", Boolean(fault));
  });
  byId("changed-close").onclick = () => reveal("changed", false);
}

function showOldRelease() {
  const [number, newest] = [shownNumber(), terrain.releases.at(-1)?.number];
  const time = terrain.releases.find((each) => each.number === number)?.time;
  byId("old-release").textContent =
    `The map, the results and the downloads are of release ${number}` +
    `${time ? `, published ${timeOf(time)}` : ""}. The latest is ${newest}.`;
  reveal("old-release", number < newest);
}

function showHeld() {
  const { held } = terrain;
  if (held) {
    const time = timeOf(held.built_at);
    byId("held-text").textContent =
      `The build of ${time} is being held, and is not shown here: ${held.rules.join("; and ")}.`;
  }
  reveal("held", Boolean(held));
}

function reveal(id, isShown) {
  if (byId(id).hidden !== isShown) return;
  byId(id).hidden = !isShown;
  map.invalidateSize({ pan: false });
}
