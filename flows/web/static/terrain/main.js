// The page for a data base or a DEM.

import { button, byId, element, onTool } from "../dom.js";
import { listenForKeys } from "../keys.js";
import { clearMessage } from "../messages.js";
import { onNewData, onTerrain, terrain, watchTerrain } from "./data.js";
import { addLayers } from "./layers.js";
import { map, toBounds } from "./map.js";
import { wireNotices } from "./notices.js";
import { followPointer, wireGoTo } from "./pointer.js";
import { chooseTool, clickPlace, restoreQuestion, turn, usePlace } from "./question.js";
import { wireReleases } from "./releases.js";
import { clearResult } from "./result.js";

const TURN_DEG = 30;
const DEGREES_A_PIXEL = 0.25;
const SHORTEST_DRAG_PX = 8;

function turnByDragging(picture) {
  picture.onpointerdown = (down) => {
    picture.setPointerCapture(down.pointerId);
    picture.onpointerup = (up) => {
      const dragged = up.clientX - down.clientX;
      // The ground follows the hand: a block spins with it, and a panorama slides.
      const sense = document.body.dataset.using === "oblique" ? 1 : -1;
      if (Math.abs(dragged) > SHORTEST_DRAG_PX) turn(sense * dragged * DEGREES_A_PIXEL);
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

/** Esc leaves one thing at a time, and never takes away a pin or anything typed. */
function stepBack() {
  if (isEnlarged()) enlarge(false);
  else if (isPopupOpen) map.closePopup();
  else if (document.activeElement.matches("input, select")) document.activeElement.blur();
  else if (!byId("message").hidden) clearMessage();
  else closeResult();
}

onTerrain(showTerrain);
onNewData(() => map.closePopup());
wireNotices();
addLayers();
wireReleases();
followPointer();
wireGoTo(usePlace);
onTool(chooseTool);
listenForKeys({ "/": () => byId("place").select(), escape: stepBack });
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
