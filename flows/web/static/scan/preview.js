// The shaded preview under the lines. It is redrawn after each change, with one request at a time.

import { getObjectUrl } from "../api.js";
import { byId } from "../dom.js";
import * as L from "../leaflet.js";
import { runTask } from "../messages.js";
import { bounds, map } from "./sheet.js";
import { current } from "./store.js";

let overlay = null;
let isDrawing = false;
let statusDrawn = null;

export async function updatePreview() {
  if (!byId("preview").checked) show(null);
  if (isDrawing) return;
  isDrawing = true;
  while (byId("preview").checked && statusDrawn !== current.status) {
    statusDrawn = current.status;
    const draw = async () => show(await getObjectUrl("preview.png"));
    if (!(await runTask("Shading the surface", draw))) byId("preview").checked = false;
  }
  if (!byId("preview").checked) show(null);
  isDrawing = false;
}

function show(url) {
  if (!url) statusDrawn = null;
  if (overlay) URL.revokeObjectURL(overlay.getElement().src);
  overlay?.remove();
  const options = { pane: "tilePane", zIndex: 2, className: "preview" };
  overlay = url && L.imageOverlay(url, bounds, options).addTo(map);
}
