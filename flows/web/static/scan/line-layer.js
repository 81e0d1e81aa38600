// Draw the traced lines and their labels over the scan, on one canvas for each tile. A line's
// colour shows its state: given, inferred, undecided or in conflict.

import * as L from "../leaflet.js";
import { map, sheet } from "./sheet.js";
import { current, onUpdate } from "./store.js";

const TILE_PX = 256;
// A label this far outside a tile may still reach into it.
const MARGIN_PX = 30;
const MAX_LABELS_PER_TILE = 40;

const tiles = new Map();
let showsEnds = false;

const Layer = L.GridLayer.extend({
  createTile(coords) {
    const canvas = document.createElement("canvas");
    canvas.width = canvas.height = TILE_PX * devicePixelRatio;
    tiles.set(canvas, coords);
    paint(canvas, coords);
    return canvas;
  },
});

export function addLineLayer() {
  new Layer({ className: "lines", minZoom: sheet.least_zoom, zIndex: 3 })
    .on("tileunload", ({ tile }) => tiles.delete(tile))
    .addTo(map);
  onUpdate(repaint);
}

export function showLooseEnds(isWanted) {
  showsEnds = isWanted;
  repaint();
}

function repaint() {
  for (const [canvas, coords] of tiles) paint(canvas, coords);
}

function paint(canvas, { x, y, z }) {
  const { lines, status } = current;
  if (!status) return;
  const context = canvas.getContext("2d");
  context.resetTransform();
  context.clearRect(0, 0, canvas.width, canvas.height);
  context.scale(canvas.width / TILE_PX, canvas.width / TILE_PX);
  context.translate(-x * TILE_PX, -y * TILE_PX);

  const scale = 2 ** z;
  const [left, top] = [x, y].map((count) => (count * TILE_PX - MARGIN_PX) / scale);
  const [right, bottom] = [x, y].map((count) => ((count + 1) * TILE_PX + MARGIN_PX) / scale);
  const isNear = ([across, down]) => across > left && across < right && down > top && down < bottom;

  paintLines(context, lines.within(left, top, right, bottom), status.states, scale);
  if (showsEnds && z >= -1) paintEnds(context, lines.ends.filter(isNear), scale);
  const labels = status.labels.filter((label) => isNear(label.place));
  if (labels.length <= MAX_LABELS_PER_TILE) paintLabels(context, labels, scale);
}

function paintLines(context, pieces, states, scale) {
  const width = Math.min(1.7 * scale ** 0.7, 4);
  Object.assign(context, { lineWidth: width, lineJoin: "round" });
  for (const [state, colour] of Object.entries(sheet.colours)) {
    const inState = pieces.filter((piece) => states[piece.line] === state);
    context.strokeStyle = colour;
    for (const isBridge of [true, false]) {
      context.setLineDash(isBridge ? [width, width] : []);
      context.beginPath();
      for (const { xy } of inState.filter((piece) => piece.isBridge === isBridge)) {
        context.moveTo(xy[0] * scale, xy[1] * scale);
        for (let at = 2; at < xy.length; at += 2)
          context.lineTo(xy[at] * scale, xy[at + 1] * scale);
      }
      context.stroke();
    }
  }
}

function paintEnds(context, ends, scale) {
  Object.assign(context, { lineWidth: 1.5, strokeStyle: "black", fillStyle: "white" });
  for (const [column, row] of ends) {
    context.beginPath();
    context.arc(column * scale, row * scale, 3.5, 0, 2 * Math.PI);
    context.fill();
    context.stroke();
  }
}

function paintLabels(context, labels, scale) {
  Object.assign(context, {
    font: "bold 12px sans-serif",
    textAlign: "center",
    textBaseline: "middle",
  });
  Object.assign(context, { lineWidth: 4, strokeStyle: "white", fillStyle: sheet.colours.given });
  for (const { place, height } of labels) {
    context.strokeText(height, place[0] * scale, place[1] * scale);
    context.fillText(height, place[0] * scale, place[1] * scale);
  }
}
