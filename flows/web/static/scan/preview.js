// The shaded surface under the lines. It follows the changes, one drawing at a time.

import { getObjectUrl } from "../api.js";
import { byId } from "../dom.js";
import * as L from "../leaflet.js";
import { attempt } from "../messages.js";
import { bounds, map } from "./sheet.js";

let overlay = null;
let isDrawing = false;
let isStale = false;

export async function updatePreview() {
  isStale = true;
  if (!byId("preview").checked) show(null);
  if (isDrawing) return;
  isDrawing = true;
  while (isStale && byId("preview").checked) {
    isStale = false;
    const draw = async () => show(await getObjectUrl("preview.png"));
    if (!(await attempt("Shading the surface", draw))) byId("preview").checked = false;
  }
  if (!byId("preview").checked) show(null);
  isDrawing = false;
}

function show(url) {
  if (overlay) URL.revokeObjectURL(overlay.getElement().src);
  overlay?.remove();
  const options = { pane: "tilePane", zIndex: 2, className: "preview" };
  overlay = url && L.imageOverlay(url, bounds, options).addTo(map);
}
