// Geometric searches among the traced lines. Each line is held in short pieces with bounding boxes,
// so that a search need test only a few. A piece's `xy` is a flat array of x and y in pixels.

export class Lines {
  constructor({ version, lines, bridges, counts, points, ends }) {
    this.version = version;
    this.ends = ends;
    const all = Float32Array.from(points);
    let first = 0;
    this.pieces = counts.map((count, index) => {
      const xy = all.subarray(first, (first += 2 * count));
      return { line: lines[index], isBridge: bridges[index], xy, ...boundingBox(xy) };
    });
  }

  /** Return the pieces whose boxes overlap a box. */
  within(left, top, right, bottom) {
    return this.pieces.filter(
      (box) => box.right >= left && box.left <= right && box.bottom >= top && box.top <= bottom,
    );
  }

  /** Find the nearest line within `radius`, as `{ line, place, distance }`, or return null. */
  nearest([x, y], radius) {
    let best = null;
    for (const { line, xy } of this.within(x - radius, y - radius, x + radius, y + radius)) {
      for (let at = 0; at + 3 < xy.length; at += 2) {
        const place = nearestOnSegment(x, y, ...xy.subarray(at, at + 4));
        const distance = Math.hypot(place[0] - x, place[1] - y);
        if (distance < (best?.distance ?? radius)) best = { line, place, distance };
      }
    }
    return best;
  }

  /** Find the first line that a straight drag crosses, as `{ line, share }`, or return null. */
  firstCrossed([x0, y0], [x1, y1]) {
    let best = null;
    for (const { line, xy } of this.within(...Object.values(boundingBox([x0, y0, x1, y1])))) {
      for (let at = 0; at + 3 < xy.length; at += 2) {
        const share = shareToCrossing(x0, y0, x1 - x0, y1 - y0, ...xy.subarray(at, at + 4));
        if (share >= 0 && share <= (best?.share ?? 1)) best = { line, share };
      }
    }
    return best;
  }

  /** Find the nearest loose end within `radius`, or return null. */
  nearestEnd([x, y], radius) {
    const distance = (end) => Math.hypot(end[0] - x, end[1] - y);
    const near = this.ends.filter((end) => distance(end) < radius);
    return near.sort((one, other) => distance(one) - distance(other))[0] ?? null;
  }

  /** Return each piece of a line as an array of [x, y]. */
  placesOf(line) {
    return this.pieces
      .filter((piece) => piece.line === line)
      .map(({ xy }) => Array.from({ length: xy.length / 2 }, (_, i) => [xy[2 * i], xy[2 * i + 1]]));
  }
}

function boundingBox(xy) {
  const box = { left: Infinity, top: Infinity, right: -Infinity, bottom: -Infinity };
  for (let at = 0; at < xy.length; at += 2) {
    box.left = Math.min(box.left, xy[at]);
    box.right = Math.max(box.right, xy[at]);
    box.top = Math.min(box.top, xy[at + 1]);
    box.bottom = Math.max(box.bottom, xy[at + 1]);
  }
  return box;
}

function nearestOnSegment(x, y, x0, y0, x1, y1) {
  const [dx, dy] = [x1 - x0, y1 - y0];
  const along = ((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy || 1);
  const share = Math.min(Math.max(along, 0), 1);
  return [x0 + share * dx, y0 + share * dy];
}

/** Find where the step (dx, dy) from (x, y) meets a segment, as a share of the step, or NaN. */
function shareToCrossing(x, y, dx, dy, x0, y0, x1, y1) {
  const crossProduct = dx * (y1 - y0) - dy * (x1 - x0);
  const onSegment = ((x0 - x) * dy - (y0 - y) * dx) / crossProduct;
  if (!(onSegment >= 0 && onSegment <= 1)) return NaN;
  return ((x0 - x) * (y1 - y0) - (y0 - y) * (x1 - x0)) / crossProduct;
}
