// The page's copy of the scan's status and lines, and the queue of changes to the server. A change
// is saved at once, and its effect on the lines is fetched afterwards, because that can be slow.

import { getJson, postJson } from "../api.js";
import { byId } from "../dom.js";
import { clearMessage, runTask } from "../messages.js";
import { Lines } from "./lines.js";

// This is long enough for a label to take effect on a whole sheet, but not for a repair.
const MAX_WAIT_MS = 3000;

export const current = { status: null, lines: null };

const listeners = [];
let saving = Promise.resolve();
let refreshing = null;
let isStale = false;

/** Call `listener` with the status whenever that changes. */
export function onUpdate(listener) {
  listeners.push(listener);
}

/** Send a change once the earlier ones are saved. Resolves to whether it succeeded. */
export function change(name, values = {}) {
  const previous = saving;
  clearMessage();
  byId("saved").textContent = "Saving…";
  saving = runTask("Saving", async () => {
    await previous;
    const saved = await postJson(`changes/${name}`, values);
    if (current.status) update(saved);
  }).then((isSaved) => {
    byId("saved").textContent = isSaved ? "Every change is saved" : "The last change failed";
    refresh();
    return isSaved;
  });
  return saving;
}

/** Fetch the status again. Any calls made during a fetch share a single further one. */
export function refresh(description = "Updating the lines") {
  isStale = true;
  refreshing ??= runTask(description, async () => {
    while (isStale) {
      isStale = false;
      const status = await getJson("status");
      const isSame = status.lines_version === current.lines?.version;
      const lines = isSame ? current.lines : new Lines(await getJson("lines"));
      // Another window may have made a change between the two requests.
      if (lines.version !== status.lines_version) isStale = true;
      else update(status, lines);
    }
  }).then(() => (refreshing = null));
}

export function whenSaved() {
  return saving;
}

/** Run `action` once the latest change has taken effect, or after `MAX_WAIT_MS`. */
export async function afterChanges(action) {
  await saving;
  await Promise.race([refreshing, new Promise((resolve) => setTimeout(resolve, MAX_WAIT_MS))]);
  action();
}

function update(changedFields, lines = current.lines) {
  const status = { ...current.status, ...changedFields };
  if (JSON.stringify(status) === JSON.stringify(current.status)) return;
  Object.assign(current, { status, lines });
  for (const listener of listeners) listener(status);
}
