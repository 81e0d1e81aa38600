// The lines above the map: the data has changed, cannot be read, or has a build that is held.

import { byId } from "../dom.js";
import { onChecked, onReplaced, onTerrain, terrain } from "./data.js";
import { map } from "./map.js";

export function wireNotices() {
  onTerrain(showHeld);
  onReplaced(() => {
    const time = new Date().toLocaleTimeString([], { timeStyle: "short" });
    byId("changed-text").textContent =
      `The ${terrain.kind} has changed. Since ${time}, the map, the result and the warnings` +
      " on this page are of the new data.";
    reveal("changed", true);
  });
  onChecked((fault) => {
    if (fault) byId("unreadable").textContent = `The ${terrain.kind} cannot be read now. ${fault}`;
    reveal("unreadable", Boolean(fault));
  });
  byId("changed-close").onclick = () => reveal("changed", false);
}

function showHeld() {
  const { held } = terrain;
  if (held) {
    const time = new Date(held.built_at).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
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
