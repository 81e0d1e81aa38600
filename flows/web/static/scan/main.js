// The entry point of the page for a scan. It passes the pointer's events to the current tool, and
// each new status from the server to every part of the page.

import { byId, onToolChosen, showTool } from "../dom.js";
import { listenForKeys } from "../keys.js";
import { clearMessage } from "../messages.js";
import { controlTool, showControlPoints } from "./control-points.js";
import { judgeQuality, showFindings } from "./findings.js";
import { describeLine, labelTool, lineNear, slopeTool } from "./labelling.js";
import { addLineLayer } from "./line-layer.js";
import { initPanel, migrateStoredInterval, showPanel } from "./panel.js";
import { updatePreview } from "./preview.js";
import { eraseTool, joinTool, showRepairs } from "./repairs.js";
import { bounds, map, sheet, toPlace } from "./sheet.js";
import { afterChanges, change, current, onUpdate, refresh } from "./store.js";
import { goToNextLabel, goToNextProblem, showSuggestions } from "./suggestions.js";

// A tool has a `hint`, and any of the handlers enter, leave, click, press, move and cancel.
const TOOLS = {
  label: labelTool,
  slope: slopeTool,
  erase: eraseTool,
  join: joinTool,
  control: controlTool,
};
let tool = labelTool;
let pointer = null;

function chooseTool(name) {
  map.closePopup();
  clearMessage();
  tool.leave?.();
  tool = TOOLS[name];
  tool.enter?.();
  showTool(name);
  byId("hint").textContent = tool.hint;
  // The map needs the focus for the arrow keys to pan it.
  map.getContainer().focus();
  showRepairs(current.status?.edits ?? [], tool === eraseTool);
}

function showPointer(place) {
  pointer = place;
  const found = lineNear(place);
  const where = `Column ${Math.floor(place[0])}, row ${Math.floor(place[1])}`;
  const what = found ? ` · this line is ${describeLine(found.line)}` : "";
  byId("pointer").textContent = where + what;
}

function onMap(type, handle) {
  map.on(type, (event) => {
    if (current.status && event.originalEvent.button === 0) handle(toPlace(event.latlng));
  });
}

function cancel() {
  map.closePopup();
  clearMessage();
  tool.cancel?.();
}

document.title = `${sheet.name} · Terrain workbench`;
byId("name").textContent = sheet.name;

onMap("click", (place) => tool.click?.(place));
onMap("mousedown", (place) => tool.press?.(place));
onMap("mousemove", (place) => tool.move?.(place));
onMap("mousemove", showPointer);
onToolChosen(chooseTool);
listenForKeys({ escape: cancel });
initPanel();
for (const id of ["undo", "redo"]) {
  byId(id).onclick = () => {
    cancel();
    change(id);
  };
}
byId("next").onclick = () => afterChanges(goToNextLabel);
byId("next-problem").onclick = () => afterChanges(goToNextProblem);
byId("judge").onclick = () => afterChanges(judgeQuality);
byId("any-ink").onclick = () => change("set_colour", { colour: "" });
byId("whole").onclick = () => map.fitBounds(bounds);
byId("preview").onchange = updatePreview;
byId("bare").onchange = (event) => byId("map").classList.toggle("bare", event.target.checked);

addLineLayer();
onUpdate(showPanel);
onUpdate(migrateStoredInterval);
onUpdate(showSuggestions);
onUpdate(showFindings);
onUpdate(showControlPoints);
onUpdate((status) => showRepairs(status.edits, tool === eraseTool));
onUpdate(() => pointer && showPointer(pointer));
onUpdate(() => afterChanges(updatePreview));
chooseTool("label");

// The files may have been edited in another window.
addEventListener("focus", () => refresh("Reading the files"));
refresh("Tracing the lines. A whole sheet may take a minute");
