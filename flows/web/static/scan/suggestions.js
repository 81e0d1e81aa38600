// Lead the user to what needs attention: the most useful label to give next, and each conflict.

import { button, byId, capitalise, element } from "../dom.js";
import * as L from "../leaflet.js";
import { offerCorrection } from "./findings.js";
import { askHeight } from "./labelling.js";
import { openPrompt } from "./prompt.js";
import { goTo, map, sheet, toLatLng } from "./sheet.js";
import { change, current } from "./store.js";

// A conflict lies between two lines, so the nearest line may be this far away in the scan.
const SEARCH_RADIUS_PX = 200;

const rings = L.layerGroup().addTo(map);
// These count the visits since the last change, so that asking again moves on to the next place.
let labelsVisited = 0;
let problemsVisited = 0;

export function goToNextLabel() {
  const clicks = current.status.next_clicks;
  if (!clicks.length) return;
  const { col, row, settles, share } = clicks[labelsVisited++ % clicks.length];
  goTo([col, row]);
  const lines = settles === 1 ? "this line" : `${settles} lines`;
  const percent = share < 0.01 ? "under 1" : Math.floor(share * 100);
  askHeight(lineAt([col, row]), `A label here helps settle ${lines}, ${percent}% of the sheet.`);
}

export function goToNextProblem() {
  const { problems } = current.status;
  if (problems.length) visitProblem(problems[problemsVisited++ % problems.length]);
}

export function showSuggestions({ next_clicks: clicks, problems, counts }) {
  labelsVisited = problemsVisited = 0;
  byId("next").disabled = !clicks.length;
  byId("next-problem").disabled = !problems.length;
  rings.clearLayers();
  const style = { color: sheet.colours.conflict, weight: 2, fill: false, interactive: false };
  const items = problems.map((problem) => {
    L.circleMarker(toLatLng(problem.place), { ...style, radius: 12 }).addTo(rings);
    const link = button(capitalise(problem.cause), () => visitProblem(problem), {
      className: "link",
    });
    return element("li", {}, link);
  });
  byId("problems").replaceChildren(...items);
  const unlisted = counts.conflict - problems.length;
  byId("unlisted").textContent = unlisted ? `${unlisted} lesser conflicts are not listed.` : "";
}

function visitProblem({ place, cause, removal }) {
  goTo(place);
  const text = `${capitalise(cause)}.`;
  const number = current.status.numbers.find(
    ({ col, row }) => col === place[0] && row === place[1],
  );
  if (number) {
    offerCorrection(number, text);
  } else if (removal) {
    openPrompt(place, { text, actions: { "Remove it": () => change(removal, { place }) } });
  } else {
    askHeight(lineAt(place), text);
  }
}

function lineAt(place) {
  return current.lines.nearest(place, SEARCH_RADIUS_PX);
}
