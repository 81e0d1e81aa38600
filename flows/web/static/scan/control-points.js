// The control points that place the sheet on the earth: their tool, pins and list of residuals.

import { button, byId, element } from "../dom.js";
import * as L from "../leaflet.js";
import { field, openPrompt } from "./prompt.js";
import { goTo, map, toLatLng } from "./sheet.js";
import { change } from "./store.js";

const pins = L.layerGroup().addTo(map);

export const controlTool = {
  hint: "Zoom in, click a corner or a grid crossing, and type its coordinates.",
  click: (place) => askCoordinates({ place, enabled: true }),
};

export function showControlPoints(status) {
  pins.clearLayers();
  const items = status.control_points.map((point, index) => {
    const edit = () => askCoordinates(point, index + 1);
    const className = point.is_rejected || !point.enabled ? "pin suspect" : "pin";
    const html = element("span", {}, String(index + 1));
    const icon = L.divIcon({ className, html, iconSize: [22, 22] });
    L.marker(toLatLng(point.place), { icon }).on("click", edit).addTo(pins);
    const visit = () => {
      goTo(point.place);
      edit();
    };
    const link = button(`Point ${index + 1}`, visit, { className: "link" });
    return element(
      "li",
      { className: point.is_rejected ? "alarm" : "" },
      link,
      describeResidual(point),
    );
  });
  if (status.outline) {
    const style = { color: "#24466b", weight: 1, dashArray: "6", fill: false, interactive: false };
    L.polygon(status.outline.map(toLatLng), style).addTo(pins);
  }
  byId("control-points").replaceChildren(...items);
  byId("placement").textContent = describePlacement(status);
}

/** Open the form for a point. `number` is given only for a point that exists already. */
function askCoordinates({ place, x, y, enabled }, number) {
  const save = (values, isEnabled) =>
    change("set_control_point", { place, ...values, enabled: isEnabled });
  const actions = { Save: (values) => save(values, enabled) };
  if (number) {
    actions[enabled ? "Disable" : "Enable"] = (values) => save(values, !enabled);
    actions.Remove = () => change("remove_control_point", { place });
  }
  const crs = field("CRS", "crs", byId("crs").value, { placeholder: "EPSG:4267" });
  crs.lastChild.setAttribute("list", "usual-crs");
  openPrompt(place, {
    text: `${number ? `Point ${number}` : "A new point"}. Degrees may be typed as 78 4 23 W.`,
    fields: [field("Easting or longitude", "x", x), field("Northing or latitude", "y", y), crs],
    actions,
  });
}

function describeResidual(point) {
  if (!point.enabled) return ": disabled";
  if (point.residual_m === null) return "";
  return `: residual ${point.residual_m.toFixed(1)} m${point.is_rejected ? ", left out" : ""}`;
}

function describePlacement({ placement, control_points: points }) {
  if (!placement) return "The sheet is not placed yet. That takes three points, and their CRS.";
  const pixel = `A pixel is ${placement.pixel_m.toFixed(2)} m`;
  if (!points.length) return `${pixel}, as the image says. Points would override that.`;
  if (placement.rms_m === null) return `${pixel}. Three points always fit: a fourth checks them.`;
  return `${pixel}. The RMS residual is ${placement.rms_m.toFixed(1)} m.`;
}
