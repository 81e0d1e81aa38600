// Going to what needs attention: the label that would settle the most, and the conflicts.

import { button, byId, element, sentence } from "../dom.js";
import * as L from "../leaflet.js";
import { offerCorrection } from "./findings.js";
import { askHeight } from "./labelling.js";
import { prompt } from "./prompt.js";
import { goTo, map, sheet, toLatLng } from "./sheet.js";
import { change, current } from "./store.js";

// A conflict lies between two lines, and a suggestion on one.
const REACH_PX = 200;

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
  const percent = share < 0.01 ? "under 1" : Math.floor(share * 100);
  askHeight(lineAt([col, row]), `A label here helps settle ${lines}, ${percent}% of the sheet.`);
}

export function nextProblem() {
  const { problems } = current.status;
  if (problems.length) visit(problems[problemsSeen++ % problems.length]);
}

export function showDoubts({ next_clicks: clicks, problems, counts }) {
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
  const unlisted = counts.conflict - problems.length;
  byId("unlisted").textContent = unlisted ? `${unlisted} lesser conflicts are not listed.` : "";
}

function visit({ place, cause, removal }) {
  goTo(place);
  const text = `${sentence(cause)}.`;
  const number = current.status.numbers.find(({ col, row }) => col === place[0] && row === place[1]);
  if (number) {
    offerCorrection(number, text);
  } else if (removal) {
    prompt(place, { text, actions: { "Remove it": () => change(removal, { place }) } });
  } else {
    askHeight(lineAt(place), text);
  }
}

function lineAt(place) {
  return current.lines.nearest(place, REACH_PX);
}
