// Print the height in metres at one point of a data base of IMW files (docs/reference/formats.md).
//
//     node read_height.mjs DB ZONE EASTING_M NORTHING_M
//
// The point is in UTM on the data base's own datum, and southern northings are negative. No datum
// is shifted and no checksum is tested. An unknown height is an error, never a number.
import { existsSync, readFileSync, realpathSync } from "node:fs";
import { fileURLToPath } from "node:url";

// A page owns 15 by 31 nodes, 500 m apart. A zone has 100 columns of pages from easting 125 km.
const PAGE_X = 15, PAGE_Y = 31, COLUMNS = 100, BANDS = 21, LAST_SLOT = 3072, UNKNOWN = 8191;

function fail(message) { throw new Error(message); }

// Return the southern row of pages of a 4-degree band, by equation 1 of the 1992 report.
// Band 0 is NA, just north of the equator, and band -1 is SA.
function firstRow(band) {
  const lat = 4 * Math.abs(band);
  return Math.sign(band) * (7 * lat + Math.floor((1000 + (246 + lat) * lat) / 2000));
}

// A stored height is the true height plus an offset, which is 0 without terrain.json.
function readOffsetM(db) {
  if (!existsSync(`${db}/terrain.json`)) return 0;
  const manifest = JSON.parse(new TextDecoder().decode(readFileSync(`${db}/terrain.json`)));
  if (manifest.version !== 1) fail("terrain.json is not version 1");
  if (!Number.isInteger(manifest.elevation_offset_m)) fail("terrain.json is damaged");
  return manifest.elevation_offset_m;
}

export function readHeightM(db, zone, eastingM, northingM) {
  let x = (eastingM - 125000) / 500, y = northingM / 500; // These are counted in nodes.
  const isOnGrid = x >= 0 && x < PAGE_X * COLUMNS && Math.abs(y) < PAGE_Y * firstRow(BANDS);
  const isZone = Number.isInteger(zone) && zone >= 1 && zone <= 60;
  if (!isZone || !isOnGrid) fail("not a UTM point in metres");
  const column = Math.floor(x / PAGE_X), row = Math.floor(y / PAGE_Y);
  let band = -BANDS;
  while (firstRow(band + 1) <= row) band++;

  // The file starts with its own name, and the last index slot counts its 1024-byte records.
  const letter = "ABCDEFGHIJKLMNOPQRSTU"[band < 0 ? -1 - band : band];
  const name = (band < 0 ? "S" : "N") + letter + String(zone).padStart(2, "0");
  if (!existsSync(`${db}/${name}`)) fail("unknown: there is no IMW file for this point");
  const data = readFileSync(`${db}/${name}`), size = data.length;
  const word = (n) => data.readUInt16BE(2 * n - 2); // Words count from 1, as slots do.
  if (data.toString("latin1", 0, 4) !== name) fail("the file is misnamed or predates June 1992");
  if (size < 6 * 1024 || size !== 1024 * word(LAST_SLOT)) fail("the file is cut short or damaged");

  // Slot n gives the record of page n, from 7 up. The name covers slots 1 and 2.
  const page = COLUMNS * (row - firstRow(band)) + column, record = page > 2 ? word(page) : 0;
  if (record === 0) fail("unknown: there is no page for this point");
  if (record < 7 || record > word(LAST_SLOT)) fail("the file's index is damaged");

  // Interpolate bilinearly. A page repeats its neighbours' edges, so it has all four nodes.
  let heightM = -readOffsetM(db);
  x -= PAGE_X * column;
  y -= PAGE_Y * row;
  for (let nodeY = Math.floor(y); nodeY <= Math.ceil(y); nodeY++)
    for (let nodeX = Math.floor(x); nodeX <= Math.ceil(x); nodeX++) {
      // A record has 32 rows of 16 words. A word's low 13 bits are the height.
      const storedM = word(512 * (record - 1) + 16 * nodeY + nodeX + 1) & 0x1fff;
      if (storedM === UNKNOWN) fail("unknown: a node at this point has no height");
      heightM += storedM * (1 - Math.abs(x - nodeX)) * (1 - Math.abs(y - nodeY));
    }
  return heightM;
}

// The rest runs only when this file is the program, and not when it is imported.
const [, program, db, ...point] = process.argv;
if (program && realpathSync(program) === fileURLToPath(import.meta.url)) {
  try {
    if (point.length !== 3) fail("usage: node read_height.mjs DB ZONE EASTING_M NORTHING_M");
    console.log(readHeightM(db, ...point.map((text) => Number(text || NaN))).toFixed(2));
  } catch (error) {
    console.error(error.message);
    process.exitCode = 1;
  }
}
