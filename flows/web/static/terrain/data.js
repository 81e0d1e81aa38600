// The data that the page shows. The server answers only for that data, and the page follows it when
// a build replaces it, so that nothing on the screen or in a file is of another.

import { getJson } from "../api.js";
import { showMessage } from "../messages.js";

const CHECK_EVERY_MS = 3000;

export const terrain = await getJson("terrain").catch((error) => {
  showMessage(error.message);
  throw error;
});

const events = new EventTarget();
const tell = (name, detail) => events.dispatchEvent(new CustomEvent(name, { detail }));
const listener = (name) => (hear) => events.addEventListener(name, ({ detail }) => hear(detail));
let checking = null;
let isAway = false;

/** The data has been replaced while the page was open. */
export const onReplaced = listener("replaced");
/** The server answers again after a failure. */
export const onReconnect = listener("reconnect");
/** A check has ended. The listener gets the reason why the data cannot be read, or else null. */
export const onChecked = listener("checked");

/** Call `show` now, and again whenever `terrain` has been filled anew. */
export function onTerrain(show) {
  listener("terrain")(show);
  show();
}

/** The part of a query that names the data on the screen. */
export const shownData = () => ({ stamp: terrain.stamp });

export const isOutdated = (error) => error.findings?.some(({ code }) => code === "changed-input");

/** Call one of api.js's getters for the data on the screen. If that is gone, catch up, then fail. */
export async function getCurrent(get, path, query = {}) {
  try {
    return await get(path, { ...shownData(), ...query });
  } catch (error) {
    if (isOutdated(error)) await check();
    isAway ||= !error.findings && !(error instanceof SyntaxError);
    throw error;
  }
}

export function watchTerrain() {
  const checkIfVisible = () => document.hidden || check();
  setInterval(checkIfVisible, CHECK_EVERY_MS);
  addEventListener("focus", checkIfVisible);
  document.addEventListener("visibilitychange", checkIfVisible);
}

function check() {
  checking ??= catchUp().finally(() => (checking = null));
  return checking;
}

async function catchUp() {
  try {
    const { stamp, reports_stamp } = await getJson("state");
    if (stamp !== terrain.stamp || reports_stamp !== terrain.reports_stamp) {
      const oldStamp = terrain.stamp;
      Object.assign(terrain, await getJson("terrain"));
      tell("terrain");
      if (terrain.stamp !== oldStamp) tell("replaced");
    }
    if (isAway) tell("reconnect");
    isAway = false;
    tell("checked", null);
  } catch (error) {
    if (error.findings) tell("checked", error.message);
  }
}
