// The message box, and the notice that says what the page is busy with.

import { byId, capitalise } from "./dom.js";

const runningTasks = [];

export function showMessage(text) {
  byId("message-text").textContent = capitalise(text);
  byId("message").hidden = false;
}

export function clearMessage() {
  byId("message").hidden = true;
}

/**
 * Run `task`, showing `description` meanwhile and a message if it fails. Resolves to whether it
 * succeeded.
 */
export async function runTask(description, task) {
  runningTasks.push(description);
  showBusy();
  try {
    await task();
    return true;
  } catch (error) {
    showMessage(error.message);
    return false;
  } finally {
    runningTasks.splice(runningTasks.indexOf(description), 1);
    showBusy();
  }
}

function showBusy() {
  byId("busy").hidden = runningTasks.length === 0;
  byId("busy").textContent = runningTasks.length ? `${runningTasks[0]}…` : "";
}

byId("message-close").onclick = clearMessage;
