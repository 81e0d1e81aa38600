// The traced lines, in short pieces with their boxes, so that few need looking at.

export class Lines {
  constructor({ version, lines, bridges, counts, points, ends }) {
    this.version = version;
    this.ends = ends;
    const all = Float32Array.from(points);
    let first = 0;
    this.pieces = counts.map((count, index) => {
      const xy = all.subarray(first, (first += 2 * count));
      return { line: lines[index], isBridge: bridges[index], xy, ...boxOf(xy) };
    });
  }

  /** The pieces that may touch a box. */
  within(left, top, right, bottom) {
    return this.pieces.filter(
      (box) => box.right >= left && box.left <= right && box.bottom >= top && box.top <= bottom,
    );
  }

  /** The nearest line within reach and the nearest place on it, or null. */
  nearest([x, y], reach) {
    let best = null;
    for (const { line, xy } of this.within(x - reach, y - reach, x + reach, y + reach)) {
      for (let at = 0; at + 3 < xy.length; at += 2) {
        const place = nearestOnSegment(x, y, ...xy.subarray(at, at + 4));
        const distance = Math.hypot(place[0] - x, place[1] - y);
        if (distance < (best?.distance ?? reach)) best = { line, place, distance };
      }
    }
    return best;
  }

  /** The first line that a straight drag crosses, or null. */
  firstCrossed([x0, y0], [x1, y1]) {
    let best = null;
    for (const { line, xy } of this.within(...Object.values(boxOf([x0, y0, x1, y1])))) {
      for (let at = 0; at + 3 < xy.length; at += 2) {
        const share = shareToCrossing(x0, y0, x1 - x0, y1 - y0, ...xy.subarray(at, at + 4));
        if (share >= 0 && share <= (best?.share ?? 1)) best = { line, share };
      }
    }
    return best;
  }

  /** The nearest loose end within reach, or null. */
  nearestEnd([x, y], reach) {
    const distance = (end) => Math.hypot(end[0] - x, end[1] - y);
    const near = this.ends.filter((end) => distance(end) < reach);
    return near.sort((one, other) => distance(one) - distance(other))[0] ?? null;
  }

  /** Each piece of a line, as places. */
  placesOf(line) {
    return this.pieces
      .filter((piece) => piece.line === line)
      .map(({ xy }) => Array.from({ length: xy.length / 2 }, (_, i) => [xy[2 * i], xy[2 * i + 1]]));
  }
}

function boxOf(xy) {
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

/** How far along the step (dx, dy) from (x, y) a segment is met; NaN if it is not. */
function shareToCrossing(x, y, dx, dy, x0, y0, x1, y1) {
  const turn = dx * (y1 - y0) - dy * (x1 - x0);
  const onSegment = ((x0 - x) * dy - (y0 - y) * dx) / turn;
  if (!(onSegment >= 0 && onSegment <= 1)) return NaN;
  return ((x0 - x) * (y1 - y0) - (y0 - y) * (x1 - x0)) / turn;
}
