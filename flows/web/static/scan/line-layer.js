// The lines over the scan, coloured by state, with their labels. Each tile is a canvas.

import * as L from "../leaflet.js";
import { map, sheet } from "./sheet.js";
import { current, onUpdate } from "./store.js";

const TILE_PX = 256;
const MARGIN_PX = 30; // for labels that spill over from the next tile
const MOST_LABELS_A_TILE = 40;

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
  const pen = canvas.getContext("2d");
  pen.resetTransform();
  pen.clearRect(0, 0, canvas.width, canvas.height);
  pen.scale(canvas.width / TILE_PX, canvas.width / TILE_PX);
  pen.translate(-x * TILE_PX, -y * TILE_PX);

  const scale = 2 ** z;
  const [left, top] = [x, y].map((count) => (count * TILE_PX - MARGIN_PX) / scale);
  const [right, bottom] = [x, y].map((count) => ((count + 1) * TILE_PX + MARGIN_PX) / scale);
  const isNear = ([across, down]) => across > left && across < right && down > top && down < bottom;

  paintLines(pen, lines.within(left, top, right, bottom), status.states, scale);
  if (showsEnds && z >= -1) paintEnds(pen, lines.ends.filter(isNear), scale);
  const labels = status.labels.filter((label) => isNear(label.place));
  if (labels.length <= MOST_LABELS_A_TILE) paintLabels(pen, labels, scale);
}

function paintLines(pen, pieces, states, scale) {
  const width = Math.min(1.7 * scale ** 0.7, 4);
  Object.assign(pen, { lineWidth: width, lineJoin: "round" });
  for (const [state, colour] of Object.entries(sheet.colours)) {
    const own = pieces.filter((piece) => states[piece.line] === state);
    pen.strokeStyle = colour;
    for (const isBridge of [true, false]) {
      pen.setLineDash(isBridge ? [width, width] : []);
      pen.beginPath();
      for (const { xy } of own.filter((piece) => piece.isBridge === isBridge)) {
        pen.moveTo(xy[0] * scale, xy[1] * scale);
        for (let at = 2; at < xy.length; at += 2) pen.lineTo(xy[at] * scale, xy[at + 1] * scale);
      }
      pen.stroke();
    }
  }
}

function paintEnds(pen, ends, scale) {
  Object.assign(pen, { lineWidth: 1.5, strokeStyle: "black", fillStyle: "white" });
  for (const [column, row] of ends) {
    pen.beginPath();
    pen.arc(column * scale, row * scale, 3.5, 0, 2 * Math.PI);
    pen.fill();
    pen.stroke();
  }
}

function paintLabels(pen, labels, scale) {
  Object.assign(pen, { font: "bold 12px sans-serif", textAlign: "center", textBaseline: "middle" });
  Object.assign(pen, { lineWidth: 4, strokeStyle: "white", fillStyle: sheet.colours.given });
  for (const { place, height } of labels) {
    pen.strokeText(height, place[0] * scale, place[1] * scale);
    pen.fillText(height, place[0] * scale, place[1] * scale);
  }
}
