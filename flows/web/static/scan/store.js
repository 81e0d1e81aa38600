// The server's latest word on the scan. Requests go one at a time, so replies come in order.

import { getJson, postJson } from "../api.js";
import { byId } from "../dom.js";
import { attempt, clearMessage } from "../messages.js";
import { Lines } from "./lines.js";

export const current = { status: null, lines: null };

const listeners = [];
let queue = Promise.resolve();

export function onUpdate(listener) {
  listeners.push(listener);
}

export function refresh(doing) {
  return enqueue(doing, () => getJson("status"));
}

/** Make and save a change. Resolves to whether it was made. */
export async function change(name, values = {}, doing = "Saving") {
  clearMessage();
  byId("saved").textContent = "Saving…";
  const isMade = await enqueue(doing, () => postJson(`changes/${name}`, values));
  byId("saved").textContent = isMade ? "Every change is saved" : "The last change failed";
  return isMade;
}

/** For a key that may be pressed before the last change has come back. */
export function afterChanges(action) {
  queue.then(action);
}

function enqueue(doing, ask) {
  const turn = queue;
  queue = attempt(doing, async () => {
    await turn;
    const status = await ask();
    if (status.lines_version !== current.lines?.version) {
      current.lines = new Lines(await getJson("lines"));
    }
    if (JSON.stringify(status) === JSON.stringify(current.status)) return;
    current.status = status;
    for (const listener of listeners) listener(status);
  });
  return queue;
}
