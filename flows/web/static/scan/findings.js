// Show what was found on the sheet, and let the user correct it: inks, printed numbers and quality.

import { getJson } from "../api.js";
import { button, byId, capitalise, element, swatch } from "../dom.js";
import * as L from "../leaflet.js";
import { runTask } from "../messages.js";
import { field, openPrompt } from "./prompt.js";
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
  // A verdict holds only until the next change.
  showVerdict("");
  byId("evidence").replaceChildren();
}

export function judgeQuality() {
  runTask("Judging the heights", async () => {
    let statusJudged, verdict;
    // If a change is made while the server is judging, the verdict is asked for again.
    do {
      statusJudged = current.status;
      verdict = await getJson("quality");
    } while (statusJudged !== current.status);
    const { quality, expected_error_m: error, kept_share: keptShare, doubts, evidence } = verdict;
    const expected = error ? `, with an error of about ${Math.round(error)} m to expect` : "";
    const voidPercent = keptShare === null ? 0 : Math.round(100 * (1 - keptShare));
    const voids = voidPercent
      ? ` ${voidPercent}% of the land is void, as the shaded surface shows.`
      : "";
    showVerdict(`The heights are ${quality}${expected}.${voids}`);
    const items = [...doubts, ...evidence].map((text) => element("li", {}, capitalise(text)));
    byId("evidence").replaceChildren(...items);
  });
}

function showVerdict(text) {
  for (const id of ["quality", "dem-quality"]) byId(id).textContent = text;
}

function inkItem({ name, colour, share, is_contours: isContours }) {
  const item = swatch(
    colour,
    `${name}, ${Math.round(share * 100)}%${isContours ? ": contours" : ""} `,
  );
  const choose = () => change("set_colour", { colour });
  if (!isContours) item.append(button("Trace this", choose, { className: "link" }));
  return item;
}

/** Open a form to correct or to drop a number that was read from the sheet. */
export function offerCorrection(number, text = describeNumber(number)) {
  const place = [number.col, number.row];
  const height = field(`Height (${current.status.unit})`, "height", number.value, {
    inputMode: "decimal",
  });
  const actions = {
    "Correct it": (values) => change("correct_number", { place, ...values }),
    "Drop it": () => change("drop_number", { place }),
  };
  openPrompt(place, { text, fields: [height], actions });
}

function describeNumber({ value, kind, is_corrected: isCorrected, is_used: isUsed }) {
  const what = kind === "spot" ? "spot height" : "contour's label";
  const caveat = isUsed ? "" : " It is too far from the guide to be used.";
  return `This ${what} was ${isCorrected ? "corrected to" : "read as"} ${value}.${caveat}`;
}
