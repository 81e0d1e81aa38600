// The server's latest word on the scan. A change is saved at once; its effect on the lines follows.

import { getJson, postJson } from "../api.js";
import { byId } from "../dom.js";
import { attempt, clearMessage } from "../messages.js";
import { Lines } from "./lines.js";

const PATIENCE_MS = 3000; // enough for a label on a whole sheet, but not for a repair

export const current = { status: null, lines: null };

const listeners = [];
let saving = Promise.resolve();
let reading = null;
let isStale = false;

export function onUpdate(listener) {
  listeners.push(listener);
}

/** Make and save a change, after those before it. Resolves to whether it was made. */
export function change(name, values = {}) {
  const turn = saving;
  clearMessage();
  byId("saved").textContent = "Saving…";
  saving = attempt("Saving", async () => {
    await turn;
    const saved = await postJson(`changes/${name}`, values);
    if (current.status) update(saved);
  }).then((isMade) => {
    byId("saved").textContent = isMade ? "Every change is saved" : "The last change failed";
    refresh();
    return isMade;
  });
  return saving;
}

/** However many changes are made while the lines are being worked out, one more pass serves all. */
export function refresh(doing = "Updating the lines") {
  isStale = true;
  reading ??= attempt(doing, async () => {
    while (isStale) {
      isStale = false;
      const status = await getJson("status");
      const isSame = status.lines_version === current.lines?.version;
      const lines = isSame ? current.lines : new Lines(await getJson("lines"));
      // Another window's change may have come between the two.
      if (lines.version !== status.lines_version) isStale = true;
      else update(status, lines);
    }
  }).then(() => (reading = null));
}

export function whenSaved() {
  return saving;
}

/** For a key that may be pressed before the last change has had its effect. */
export async function afterChanges(action) {
  await saving;
  await Promise.race([reading, new Promise((resolve) => setTimeout(resolve, PATIENCE_MS))]);
  action();
}

function update(news, lines = current.lines) {
  const status = { ...current.status, ...news };
  if (JSON.stringify(status) === JSON.stringify(current.status)) return;
  Object.assign(current, { status, lines });
  for (const listener of listeners) listener(status);
}
