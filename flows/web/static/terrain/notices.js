// The notices above the map. They say that the data has changed, is an old release, cannot be read,
// or has a newer build that the gate is holding back.

import { byId } from "../dom.js";
import {
  onChecked,
  onNewData,
  onReplaced,
  onTerrain,
  shownReleaseNumber,
  terrain,
} from "./data.js";
import { map } from "./map.js";
import { compareWith, formatTime } from "./releases.js";

export function initNotices() {
  onTerrain(showHeld);
  onTerrain(showOldRelease);
  onNewData(() => setVisible("changed", false));
  onReplaced((number) => {
    const time = new Date().toLocaleTimeString([], { timeStyle: "short" });
    byId("changed-text").textContent =
      `The ${terrain.kind} has changed. Since ${time}, the map, the result and the warnings` +
      " on this page are of the new data.";
    const isInHistory = terrain.releases.slice(0, -1).some((each) => each.number === number);
    Object.assign(byId("changed-show"), {
      hidden: !isInHistory,
      onclick: () => compareWith(number),
    });
    setVisible("changed", true);
  });
  onChecked((fault) => {
    if (fault) byId("unreadable").textContent = `The ${terrain.kind} cannot be read now. ${fault}`;
    setVisible("unreadable", Boolean(fault));
  });
  byId("changed-close").onclick = () => setVisible("changed", false);
}

function showOldRelease() {
  const [number, newest] = [shownReleaseNumber(), terrain.releases.at(-1)?.number];
  const time = terrain.releases.find((each) => each.number === number)?.time;
  byId("old-release").textContent =
    `The map, the results and the downloads are of release ${number}` +
    `${time ? `, published ${formatTime(time)}` : ""}. The latest is ${newest}.`;
  setVisible("old-release", number < newest);
}

function showHeld() {
  const { held } = terrain;
  if (held) {
    const time = formatTime(held.built_at);
    byId("held-text").textContent =
      `The build of ${time} is being held, and is not shown here: ${held.rules.join("; and ")}.`;
  }
  setVisible("held", Boolean(held));
}

function setVisible(id, isShown) {
  // The map is resized only if the notice appears or disappears.
  if (byId(id).hidden !== isShown) return;
  byId(id).hidden = !isShown;
  map.invalidateSize({ pan: false });
}
