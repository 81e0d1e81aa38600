// What was found on the sheet: its inks, the numbers read, and the quality. Each can be corrected.

import { getJson } from "../api.js";
import { button, byId, element, sentence, swatch } from "../dom.js";
import * as L from "../leaflet.js";
import { attempt } from "../messages.js";
import { askHeight } from "./labelling.js";
import { prompt } from "./prompt.js";
import { map, toLatLng } from "./sheet.js";
import { change, current } from "./store.js";

const LINE_REACH_PX = 3;
const numbers = L.layerGroup().addTo(map);

export function showFindings(status) {
  byId("ink-section").hidden = status.inks.length < 2 && !status.colour;
  byId("any-ink").hidden = !status.colour;
  byId("inks").replaceChildren(...status.inks.map(inkItem));
  numbers.clearLayers();
  for (const number of status.numbers) {
    const place = [number.col, number.row];
    const html = element("span", {}, String(number.value));
    const icon = L.divIcon({ html, className: "printed-number", iconSize: null, iconAnchor: [0, 24] });
    L.marker(toLatLng(place), { icon, keyboard: false })
      .on("click", () => offerCorrection(place, number))
      .addTo(numbers);
  }
  showVerdict(""); // a verdict holds only until the next change
  byId("evidence").replaceChildren();
}

export function judge() {
  attempt("Judging the heights", async () => {
    let judged, verdict;
    do {
      judged = current.status;
      verdict = await getJson("quality");
    } while (judged !== current.status); // a change came meanwhile
    const { quality, expected_error_m: error, kept_share: kept, doubts, evidence } = verdict;
    const expected = error ? `, with an error of about ${Math.round(error)} m to expect` : "";
    const lost = kept === null ? 0 : Math.round(100 * (1 - kept));
    const voids = lost ? ` ${lost}% of the land is void, as the shaded surface shows.` : "";
    showVerdict(`The heights are ${quality}${expected}.${voids}`);
    const items = [...doubts, ...evidence].map((text) => element("li", {}, sentence(text)));
    byId("evidence").replaceChildren(...items);
  });
}

function showVerdict(text) {
  for (const id of ["quality", "dem-quality"]) byId(id).textContent = text;
}

function inkItem({ name, colour, share, is_contours: isContours }) {
  const item = swatch(colour, `${name}, ${Math.round(share * 100)}%${isContours ? ": contours" : ""} `);
  const choose = () => change("set_colour", { colour });
  if (!isContours) item.append(button("Trace this", choose, { className: "link" }));
  return item;
}

function offerCorrection(place, { value, on_line: onLine }) {
  const actions = { "Drop it": () => change("drop_number", { place }) };
  const line = onLine && current.lines.nearest(onLine, LINE_REACH_PX);
  if (line) actions["Correct it"] = () => setTimeout(askHeight, 0, line, `This was read as ${value}.`);
  prompt(place, { text: `This was read as ${value}.`, actions });
}
