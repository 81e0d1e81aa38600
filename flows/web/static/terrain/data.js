// The data that the page shows. The server answers only for that data, and the page follows it when
// a build replaces it, so that nothing on the screen or in a file is of another.

import { recall, record } from "../address.js";
import { getJson } from "../api.js";
import { button, byId } from "../dom.js";
import { showMessage } from "../messages.js";

const CHECK_EVERY_MS = 3000;

export const terrain = await getJson("terrain", { release: recall("release") ?? "" }).catch(giveUp);

const events = new EventTarget();
const tell = (name, detail) => events.dispatchEvent(new CustomEvent(name, { detail }));
const listener = (name) => (hear) => events.addEventListener(name, ({ detail }) => hear(detail));
let queue = Promise.resolve();
let checking = null;
let isAway = false;

/** Other data is shown now, whether it was chosen or has replaced the last. */
export const onNewData = listener("new data");
/** A build has replaced the data. The listener gets the number of the release that was shown. */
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
export const shownData = () => ({ release: terrain.release, stamp: terrain.stamp });

/** The number of the release on the screen, if the terrain has releases. */
export const shownNumber = () =>
  terrain.release === "latest" ? terrain.releases.at(-1)?.number : Number(terrain.release);

export const isOutdated = (error) => error.findings?.some(({ code }) => code === "changed-input");

/** Call one of api.js's getters for the data shown. If that is gone, catch up, then fail. */
export async function getCurrent(get, path, query = {}) {
  try {
    return await get(path, { ...shownData(), ...query });
  } catch (error) {
    if (isOutdated(error)) await check();
    isAway ||= !error.findings && !(error instanceof SyntaxError);
    throw error;
  }
}

export function chooseRelease(release) {
  return inTurn(async () => {
    await load(release);
    record({ release });
  });
}

export function watchTerrain() {
  const checkIfVisible = () => document.hidden || check();
  setInterval(checkIfVisible, CHECK_EVERY_MS);
  addEventListener("focus", checkIfVisible);
  document.addEventListener("visibilitychange", checkIfVisible);
}

function inTurn(work) {
  const done = queue.then(work);
  queue = done.catch(() => {});
  return done;
}

function check() {
  checking ??= inTurn(catchUp).finally(() => (checking = null));
  return checking;
}

async function catchUp() {
  const [{ release, stamp, notes_stamp }, number] = [terrain, shownNumber()];
  try {
    const now = await getJson("state", { release });
    if (now.stamp !== stamp || now.notes_stamp !== notes_stamp) await load(release);
    if (terrain.stamp !== stamp) tell("replaced", number);
    if (isAway) tell("reconnect");
    isAway = false;
    tell("checked", null);
  } catch (error) {
    if (error.findings) tell("checked", error.message);
  }
}

async function load(release) {
  const before = JSON.stringify(shownData());
  Object.assign(terrain, await getJson("terrain", { release }));
  tell("terrain");
  if (JSON.stringify(shownData()) !== before) tell("new data");
}

/** No other release may stand in for the one that the address names, unless the user agrees. */
function giveUp(error) {
  showMessage(error.message);
  const showLatest = () => {
    record({ release: "latest" });
    location.reload();
  };
  if (recall("release")) {
    byId("message-text").append("\n", button("Show the latest", showLatest, { className: "link" }));
  }
  throw error;
}
