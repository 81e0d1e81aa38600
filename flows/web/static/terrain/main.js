// The entry point of the page for a data base or a DEM. It connects the other modules. Start with
// data.js for what is shown, and with question.js for what the user asks about it.

import { button, byId, element, onToolChosen } from "../dom.js";
import { listenForKeys } from "../keys.js";
import { clearMessage } from "../messages.js";
import { onNewData, onTerrain, terrain, watchTerrain } from "./data.js";
import { addLayers } from "./layers.js";
import { map, toBounds } from "./map.js";
import { initNotices } from "./notices.js";
import { followPointer, initGoToPlace } from "./pointer.js";
import { chooseTool, clickPlace, restoreQuestion, turn, usePlace } from "./question.js";
import { initReleases } from "./releases.js";
import { clearResult } from "./result.js";

const TURN_DEG = 30;
const DEGREES_PER_PIXEL = 0.25;
const MIN_DRAG_PX = 8;

function turnByDragging(picture) {
  picture.onpointerdown = (down) => {
    picture.setPointerCapture(down.pointerId);
    picture.onpointerup = (up) => {
      const dragged = up.clientX - down.clientX;
      // The ground follows the pointer, so a block turns with it and a panorama against it.
      const direction = document.body.dataset.using === "oblique" ? 1 : -1;
      if (Math.abs(dragged) > MIN_DRAG_PX) turn(direction * dragged * DEGREES_PER_PIXEL);
    };
  };
}

function showTerrain() {
  document.title = `${terrain.name} · Terrain workbench`;
  byId("name").textContent = terrain.name;
  byId("summary").textContent = terrain.summary;
  const { lat, lng } = toBounds(terrain.regions[0].bounds).getCenter().wrap();
  byId("place").placeholder = `A place, like ${lat.toFixed(2)},${lng.toFixed(2)}`;
  byId("far-apart").hidden = terrain.regions.length < 2;
  const regions = terrain.regions.map(({ name, bounds }) => {
    const visit = () => map.fitBounds(toBounds(bounds));
    return element("li", {}, button(name, visit, { className: "link" }));
  });
  byId("regions").replaceChildren(...regions);
}

let isPopupOpen = false;
const isEnlarged = () => byId("enlarge").getAttribute("aria-pressed") === "true";
const enlarge = (isOn) => byId("enlarge").setAttribute("aria-pressed", isOn);

function closeResult() {
  enlarge(false);
  clearResult();
}

/** Close one thing at a time. Escape never removes a pin or anything that was typed. */
function handleEscape() {
  if (isEnlarged()) enlarge(false);
  else if (isPopupOpen) map.closePopup();
  else if (document.activeElement.matches("input, select")) document.activeElement.blur();
  else if (!byId("message").hidden) clearMessage();
  else closeResult();
}

onTerrain(showTerrain);
onNewData(() => map.closePopup());
initNotices();
addLayers();
initReleases();
followPointer();
initGoToPlace(usePlace);
onToolChosen(chooseTool);
listenForKeys({ "/": () => byId("place").select(), escape: handleEscape });
map.on("popupopen popupclose", ({ type }) => (isPopupOpen = type === "popupopen"));
map.on("click", (event) => clickPlace(event.latlng));
byId("whole").onclick = () => map.fitBounds(toBounds(terrain.bounds));
byId("close").onclick = closeResult;
byId("enlarge").onclick = () => enlarge(!isEnlarged());
byId("turn-left").onclick = () => turn(-TURN_DEG);
byId("turn-right").onclick = () => turn(TURN_DEG);
turnByDragging(byId("picture"));
restoreQuestion();
watchTerrain();
