// The side panel's settings and totals, and the buttons for undo and redo.

import { download } from "../api.js";
import { byId, element, sentence, swatch } from "../dom.js";
import { attempt } from "../messages.js";
import { judge } from "./findings.js";
import { sheet } from "./sheet.js";
import { change } from "./store.js";

export function wirePanel() {
  byId("settings").onchange = () => {
    const [interval, unit] = [byId("interval").value, byId("unit").value];
    if (interval) change("set_interval", { interval, unit });
  };
  byId("finish").ontoggle = () => byId("finish").scrollIntoView({ block: "nearest" });
  byId("crs").onchange = () => change("set_crs", { crs: byId("crs").value });
  for (const form of [byId("settings"), byId("crs-form")]) {
    form.onsubmit = (event) => {
      event.preventDefault();
      document.activeElement.blur(); // which gives the keys back to the shortcuts
    };
  }
  byId("download").onclick = async () => {
    // No DEM leaves without its verdict.
    if (await attempt("Making the DEM", () => download("dem.tif", "dem.tif"))) judge();
  };
}

/** No file holds the interval, so the browser remembers the one typed for each scan. */
export function keepInterval({ interval, unit, is_interval_given: isGiven }) {
  const key = `interval of ${sheet.path}`;
  const remembered = JSON.parse(localStorage.getItem(key));
  if (isGiven) {
    localStorage.setItem(key, JSON.stringify({ interval: String(interval), unit }));
  } else if (remembered) {
    change("set_interval", remembered);
  } else if (interval === null && !byId("interval").value) {
    byId("unit").value = unit;
    byId("interval").focus();
  }
}

export function showPanel(status) {
  if (status.interval !== null) {
    fill("interval", status.interval);
    fill("unit", status.unit);
  }
  if (status.crs) fill("crs", status.crs);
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
  if (document.activeElement !== byId(id)) byId(id).value = value;
}
