// Going to what needs attention: the label that would settle the most, and the conflicts.

import { button, byId, element, sentence } from "../dom.js";
import * as L from "../leaflet.js";
import { askHeight, lineNear } from "./labelling.js";
import { prompt } from "./prompt.js";
import { goTo, map, sheet, toLatLng } from "./sheet.js";
import { change, current } from "./store.js";

const rings = L.layerGroup().addTo(map);
// Asking again without a change skips on to the one after.
let clicksSeen = 0;
let problemsSeen = 0;

export function nextClick() {
  const clicks = current.status.next_clicks;
  if (!clicks.length) return;
  const { col, row, settles, share } = clicks[clicksSeen++ % clicks.length];
  goTo([col, row]);
  const lines = settles === 1 ? "this line" : `${settles} lines`;
  const percent = share < 0.01 ? "under 1" : Math.round(share * 100);
  askHeight(lineNear([col, row]), `A label here helps settle ${lines}, ${percent}% of the sheet.`);
}

export function nextProblem() {
  const { problems } = current.status;
  if (problems.length) visit(problems[problemsSeen++ % problems.length]);
}

export function showDoubts({ next_clicks: clicks, problems }) {
  clicksSeen = problemsSeen = 0;
  byId("next").disabled = !clicks.length;
  byId("next-problem").disabled = !problems.length;
  rings.clearLayers();
  const style = { color: sheet.colours.conflict, weight: 2, fill: false, interactive: false };
  const items = problems.map((problem) => {
    L.circleMarker(toLatLng(problem.place), { ...style, radius: 12 }).addTo(rings);
    const link = button(sentence(problem.cause), () => visit(problem), { className: "link" });
    return element("li", {}, link);
  });
  byId("problems").replaceChildren(...items);
}

function visit({ place, cause, is_stray: isStray }) {
  goTo(place);
  const text = `${sentence(cause)}.`;
  const found = lineNear(place);
  if (isStray) {
    prompt(place, { text, actions: { "Remove label": () => change("remove_label", { place }) } });
  } else if (found) {
    askHeight(found, text);
  } else {
    map.closePopup();
  }
}
