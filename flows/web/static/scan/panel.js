// The side panel's settings and totals, and the buttons for undo and redo.

import { download } from "../api.js";
import { byId, element, sentence, swatch } from "../dom.js";
import { attempt } from "../messages.js";
import { judge } from "./findings.js";
import { sheet } from "./sheet.js";
import { change, whenSaved } from "./store.js";

const SAVE_BOX = {
  interval: () =>
    change("set_interval", { interval: byId("interval").value, unit: byId("unit").value }),
  crs: () => change("set_crs", { crs: byId("crs").value }),
};
const refusedBoxes = new Set(); // those that show text which the server has not taken

export function wirePanel() {
  byId("settings").onchange = () => saveBox("interval");
  byId("finish").ontoggle = () => byId("finish").scrollIntoView({ block: "nearest" });
  byId("crs").onchange = () => saveBox("crs");
  for (const form of [byId("settings"), byId("crs-form")]) {
    form.onsubmit = (event) => {
      event.preventDefault();
      document.activeElement.blur(); // which gives the keys back to the shortcuts
    };
  }
  byId("download").onclick = async () => {
    await whenSaved(); // the click itself may have ended an edit of the interval or the CRS
    for (const id of [...refusedBoxes]) if (!(await saveBox(id))) return;
    // No DEM leaves without its verdict.
    if (await attempt("Making the DEM", () => download("dem.tif", "dem.tif"))) judge();
  };
}

function saveBox(id) {
  return SAVE_BOX[id]().then((isSaved) => {
    refusedBoxes[isSaved ? "delete" : "add"](id);
    return isSaved;
  });
}

/** Earlier releases kept the interval in the browser. It moves into the sheet's settings. */
export function adoptRememberedInterval({ is_interval_given: isGiven }) {
  const key = `interval of ${sheet.path}`;
  const remembered = JSON.parse(localStorage.getItem(key));
  localStorage.removeItem(key);
  if (remembered && !isGiven) change("set_interval", remembered);
}

export function showPanel(status) {
  fill("interval", status.interval ?? "");
  byId("unit").value = status.unit;
  fill("crs", status.crs);
  if (status.interval === null) byId("interval").focus();
  const read = status.margin.join("; ");
  byId("margin").textContent = read
    ? `Read from the margin: ${read}. What you give wins.`
    : sentence(status.not_read ?? "");
  const counts = Object.entries(status.counts);
  byId("counts").replaceChildren(
    ...counts.map(([state, count]) => swatch(sheet.colours[state], `${count} ${state}`)),
  );
  byId("progress").value = status.settled_share;
  const percent = Math.floor(status.settled_share * 1000) / 10;
  byId("settled").textContent = `${percent}% of their length has a height.`;
  for (const id of ["faults", "warnings", "margin_warnings"]) {
    byId(id).replaceChildren(...status[id].map((text) => element("li", {}, sentence(text))));
  }
  for (const id of ["undo", "redo"]) {
    byId(id).disabled = !status[id];
    byId(id).title = status[id] ? sentence(`${id} the ${status[id]}`) : "";
  }
  byId("command").textContent = status.command;
  byId("recipe").textContent = status.recipe;
}

/** Never under the user's fingers. */
function fill(id, value) {
  if (document.activeElement === byId(id)) return;
  byId(id).value = value;
  refusedBoxes.delete(id);
}
