// The side panel's settings and totals, and the buttons for undo and redo.

import { download } from "../api.js";
import { byId, capitalise, element, swatch } from "../dom.js";
import { runTask } from "../messages.js";
import { judgeQuality } from "./findings.js";
import { sheet } from "./sheet.js";
import { change, whenSaved } from "./store.js";

const FIELD_SAVERS = {
  interval: () =>
    change("set_interval", { interval: byId("interval").value, unit: byId("unit").value }),
  crs: () => change("set_crs", { crs: byId("crs").value }),
};
// These fields show text that the server has refused.
const refusedFields = new Set();

export function initPanel() {
  byId("settings").onchange = () => saveField("interval");
  byId("finish").ontoggle = () => byId("finish").scrollIntoView({ block: "nearest" });
  byId("crs").onchange = () => saveField("crs");
  for (const form of [byId("settings"), byId("crs-form")]) {
    form.onsubmit = (event) => {
      event.preventDefault();
      // Leaving the field makes the keyboard shortcuts work again.
      document.activeElement.blur();
    };
  }
  byId("download").onclick = async () => {
    // The click itself may have ended an edit of the interval or the CRS.
    await whenSaved();
    for (const id of [...refusedFields]) if (!(await saveField(id))) return;
    // Every download is followed by its verdict, so that a doubtful DEM is not missed.
    if (await runTask("Making the DEM", () => download("dem.tif", "dem.tif"))) judgeQuality();
  };
}

function saveField(id) {
  return FIELD_SAVERS[id]().then((isSaved) => {
    if (isSaved) refusedFields.delete(id);
    else refusedFields.add(id);
    return isSaved;
  });
}

/** Earlier releases kept the interval in the browser. Move it to the sheet's settings. */
export function migrateStoredInterval({ is_interval_given: isGiven }) {
  const key = `interval of ${sheet.path}`;
  const stored = JSON.parse(localStorage.getItem(key));
  localStorage.removeItem(key);
  if (stored && !isGiven) change("set_interval", stored);
}

export function showPanel(status) {
  fillUnlessFocused("interval", status.interval ?? "");
  byId("unit").value = status.unit;
  fillUnlessFocused("crs", status.crs);
  if (status.interval === null) byId("interval").focus();
  const read = status.margin.join("; ");
  byId("margin").textContent = read
    ? `Read from the margin: ${read}. What you give wins.`
    : capitalise(status.not_read ?? "");
  const counts = Object.entries(status.counts);
  byId("counts").replaceChildren(
    ...counts.map(([state, count]) => swatch(sheet.colours[state], `${count} ${state}`)),
  );
  byId("progress").value = status.settled_share;
  const percent = Math.floor(status.settled_share * 1000) / 10;
  byId("settled").textContent = `${percent}% of their length has a height.`;
  for (const id of ["faults", "warnings", "margin_warnings"]) {
    byId(id).replaceChildren(...status[id].map((text) => element("li", {}, capitalise(text))));
  }
  for (const id of ["undo", "redo"]) {
    byId(id).disabled = !status[id];
    byId(id).title = status[id] ? capitalise(`${id} the ${status[id]}`) : "";
  }
  byId("command").textContent = status.command;
  byId("recipe").textContent = status.recipe;
}

/** Show a value in a field, unless the user is typing in it. */
function fillUnlessFocused(id, value) {
  if (document.activeElement === byId(id)) return;
  byId(id).value = value;
  refusedFields.delete(id);
}
