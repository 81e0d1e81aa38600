// Track which data the page shows. Each request carries that data's release and stamp, and the
// server refuses it if a build has replaced the data since. The page then reloads it, so that the
// map, the results and the downloads never mix old data with new.

import { getJson } from "../api.js";
import { button, byId } from "../dom.js";
import { showMessage } from "../messages.js";
import { readFromUrl, saveInUrl } from "../url-state.js";

const POLL_INTERVAL_MS = 3000;

export const terrain = await getJson("terrain", { release: readFromUrl("release") ?? "" }).catch(
  failToOpen,
);

const events = new EventTarget();
const emit = (name, detail) => events.dispatchEvent(new CustomEvent(name, { detail }));
const subscriberFor = (name) => (listener) =>
  events.addEventListener(name, ({ detail }) => listener(detail));
let queue = Promise.resolve();
let polling = null;
let isDisconnected = false;

/** Listen for other data being shown, whether the user chose it or a build replaced it. */
export const onNewData = subscriberFor("new data");
/** Listen for a build replacing the data. The listener gets the old release's number. */
export const onReplaced = subscriberFor("replaced");
/** Listen for the server answering again after a failure. */
export const onReconnect = subscriberFor("reconnect");
/** Listen for the end of each poll. The listener gets why the data is unreadable, or null. */
export const onChecked = subscriberFor("checked");

/** Call `show` now, and again whenever `terrain` is reloaded. */
export function onTerrain(show) {
  subscriberFor("terrain")(show);
  show();
}

/** Return the query parameters that identify the data on the screen. */
export const shownDataQuery = () => ({ release: terrain.release, stamp: terrain.stamp });

/** Return the number of the release on the screen, if the terrain has releases. */
export const shownReleaseNumber = () =>
  terrain.release === "latest" ? terrain.releases.at(-1)?.number : Number(terrain.release);

export const isOutdated = (error) => error.findings?.some(({ code }) => code === "changed-input");

/** Call a getter of api.js for the data shown. If that was replaced, reload it and throw. */
export async function getForShownData(get, path, query = {}) {
  try {
    return await get(path, { ...shownDataQuery(), ...query });
  } catch (error) {
    if (isOutdated(error)) await poll();
    isDisconnected ||= !error.findings && !(error instanceof SyntaxError);
    throw error;
  }
}

export function chooseRelease(release) {
  return enqueue(async () => {
    await load(release);
    saveInUrl({ release });
  });
}

/** Start polling for new data, while the page is visible. */
export function watchTerrain() {
  const pollIfVisible = () => document.hidden || poll();
  setInterval(pollIfVisible, POLL_INTERVAL_MS);
  addEventListener("focus", pollIfVisible);
  document.addEventListener("visibilitychange", pollIfVisible);
}

function enqueue(task) {
  const done = queue.then(task);
  queue = done.catch(() => {});
  return done;
}

function poll() {
  polling ??= enqueue(reloadIfChanged).finally(() => (polling = null));
  return polling;
}

async function reloadIfChanged() {
  const [{ release, stamp, notes_stamp }, number] = [terrain, shownReleaseNumber()];
  try {
    const now = await getJson("state", { release });
    if (now.stamp !== stamp || now.notes_stamp !== notes_stamp) await load(release);
    if (terrain.stamp !== stamp) emit("replaced", number);
    if (isDisconnected) emit("reconnect");
    isDisconnected = false;
    emit("checked", null);
  } catch (error) {
    if (error.findings) emit("checked", error.message);
  }
}

async function load(release) {
  const before = JSON.stringify(shownDataQuery());
  Object.assign(terrain, await getJson("terrain", { release }));
  emit("terrain");
  if (JSON.stringify(shownDataQuery()) !== before) emit("new data");
}

/** Report that the terrain cannot be opened. The latest release is offered, but never assumed. */
function failToOpen(error) {
  showMessage(error.message);
  const showLatest = () => {
    saveInUrl({ release: "latest" });
    location.reload();
  };
  if (readFromUrl("release")) {
    byId("message-text").append("\n", button("Show the latest", showLatest, { className: "link" }));
  }
  throw error;
}
