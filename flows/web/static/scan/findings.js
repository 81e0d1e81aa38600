// What was found on the sheet: its inks, the numbers read, and the quality. Each can be corrected.

import { getJson } from "../api.js";
import { button, byId, element, sentence, swatch } from "../dom.js";
import * as L from "../leaflet.js";
import { attempt } from "../messages.js";
import { field, prompt } from "./prompt.js";
import { map, toLatLng } from "./sheet.js";
import { change, current } from "./store.js";

const numbers = L.layerGroup().addTo(map);

export function showFindings(status) {
  byId("ink-section").hidden = status.inks.length < 2 && !status.colour;
  byId("any-ink").hidden = !status.colour;
  byId("inks").replaceChildren(...status.inks.map(inkItem));
  numbers.clearLayers();
  for (const number of status.numbers) {
    const html = element(number.is_used ? "span" : "s", {}, String(number.value));
    const className = number.is_corrected ? "printed-number corrected" : "printed-number";
    const icon = L.divIcon({ html, className, iconSize: null, iconAnchor: [0, 24] });
    L.marker(toLatLng([number.col, number.row]), { icon, keyboard: false })
      .on("click", () => offerCorrection(number))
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

export function offerCorrection(number, text = describeNumber(number)) {
  const place = [number.col, number.row];
  const height = field(`Height (${current.status.unit})`, "height", number.value, {
    inputMode: "decimal",
  });
  const actions = {
    "Correct it": (values) => change("correct_number", { place, ...values }),
    "Drop it": () => change("drop_number", { place }),
  };
  prompt(place, { text, fields: [height], actions });
}

function describeNumber({ value, kind, is_corrected: isCorrected, is_used: isUsed }) {
  const what = kind === "spot" ? "spot height" : "contour's label";
  const fate = isUsed ? "" : " It is too far from the guide to be used.";
  return `This ${what} was ${isCorrected ? "corrected to" : "read as"} ${value}.${fate}`;
}
