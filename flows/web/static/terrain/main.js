// The page for a data base or a DEM.

import { button, byId, element, onTool } from "../dom.js";
import { listenForKeys } from "../keys.js";
import { addLayers } from "./layers.js";
import { bounds, mainBounds, map, terrain, toBounds } from "./map.js";
import { followPointer, wireGoTo } from "./pointer.js";
import { addPlace, chooseTool, clearPlaces, restoreQuestion, turn } from "./question.js";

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

function listRegions() {
  byId("far-apart").hidden = terrain.regions.length < 2;
  for (const region of terrain.regions) {
    const visit = () => map.fitBounds(toBounds(region.bounds));
    byId("regions").append(element("li", {}, button(region.name, visit, { className: "link" })));
  }
}

document.title = `${terrain.name} · Terrain workbench`;
byId("name").textContent = terrain.name;
byId("summary").textContent = terrain.summary;
const { lat, lng } = mainBounds.getCenter().wrap();
byId("place").placeholder = `A place, like ${lat.toFixed(2)},${lng.toFixed(2)}`;

addLayers();
listRegions();
followPointer();
wireGoTo(addPlace);
onTool(chooseTool);
listenForKeys({ "/": () => byId("place").select() });
map.on("click", (event) => addPlace(event.latlng));
byId("whole").onclick = () => map.fitBounds(bounds);
byId("close").onclick = () => {
  byId("enlarge").setAttribute("aria-pressed", false);
  clearPlaces();
};
byId("enlarge").onclick = ({ currentTarget: toggle }) =>
  toggle.setAttribute("aria-pressed", toggle.getAttribute("aria-pressed") !== "true");
byId("turn-left").onclick = () => turn(-TURN_DEG);
byId("turn-right").onclick = () => turn(TURN_DEG);
turnByDragging(byId("picture"));
restoreQuestion();
