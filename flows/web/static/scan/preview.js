// The shaded surface under the lines. It follows the changes, one drawing at a time.

import { getObjectUrl } from "../api.js";
import { byId } from "../dom.js";
import * as L from "../leaflet.js";
import { attempt } from "../messages.js";
import { bounds, map } from "./sheet.js";
import { current } from "./store.js";

let overlay = null;
let isDrawing = false;
let drawnFor = null;

export async function updatePreview() {
  if (!byId("preview").checked) show(null);
  if (isDrawing) return;
  isDrawing = true;
  while (byId("preview").checked && drawnFor !== current.status) {
    drawnFor = current.status;
    const draw = async () => show(await getObjectUrl("preview.png"));
    if (!(await attempt("Shading the surface", draw))) byId("preview").checked = false;
  }
  if (!byId("preview").checked) show(null);
  isDrawing = false;
}

function show(url) {
  if (!url) drawnFor = null;
  if (overlay) URL.revokeObjectURL(overlay.getElement().src);
  overlay?.remove();
  const options = { pane: "tilePane", zIndex: 2, className: "preview" };
  overlay = url && L.imageOverlay(url, bounds, options).addTo(map);
}
