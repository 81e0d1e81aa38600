// Telling the user what went wrong, and that work is under way.

import { byId, sentence } from "./dom.js";

const underWay = [];

export function showMessage(text) {
  byId("message-text").textContent = sentence(text);
  byId("message").hidden = false;
}

export function clearMessage() {
  byId("message").hidden = true;
}

/** Run `work`, saying so meanwhile. Resolves to whether it succeeded; a failure is shown. */
export async function attempt(doing, work) {
  underWay.push(doing);
  showBusy();
  try {
    await work();
    return true;
  } catch (error) {
    showMessage(error.message);
    return false;
  } finally {
    underWay.splice(underWay.indexOf(doing), 1);
    showBusy();
  }
}

function showBusy() {
  byId("busy").hidden = underWay.length === 0;
  byId("busy").textContent = underWay.length ? `${underWay[0]}…` : "";
}

byId("message-close").onclick = clearMessage;
