"""A scan's pixels and lines, cut up small so that a page draws only what is in view."""

import uuid
from functools import lru_cache
from typing import Any

import numpy as np
import shapely
from PIL import Image

from pipelines.contours.scan.network import Network
from pipelines.workbench.files import TILE_PX, png_of
from terrain_io.errors import StrPath
from terrain_io.formats.images import read_image

_PIECE_POINTS = 128
_TOLERANCE_PX = 0.3


class Pyramid:
    """Zoom 0 is the scan itself, and each zoom below it is half the size."""

    def __init__(self, image: StrPath) -> None:
        self._levels = [Image.fromarray(read_image(image))]
        self.size = self._levels[0].size
        while max(self._levels[-1].size) > TILE_PX:
            self._levels.append(self._levels[-1].reduce(2))
        self.least_zoom = 1 - len(self._levels)

    def tile(self, zoom: int, x: int, y: int) -> bytes:
        """Clear beyond the sheet."""
        tile = Image.new("RGBA", (TILE_PX, TILE_PX))
        level = self._levels[-zoom]
        left, top = x * TILE_PX, y * TILE_PX
        if 0 <= left < level.width and 0 <= top < level.height:
            right, bottom = min(left + TILE_PX, level.width), min(top + TILE_PX, level.height)
            tile.paste(level.crop((left, top, right, bottom)))
        return png_of(tile)


@lru_cache(1)
def line_pieces(network: Network) -> dict[str, Any]:
    """The lines in short pieces, each wholly on ink or wholly across a gap.

    `version` differs whenever the lines may.
    """
    lines = network.lines
    is_bridge, every = np.isnan(lines.weights), np.arange(len(lines.points))
    begins = (every - lines.firsts[lines.owners]) % _PIECE_POINTS == 0
    begins |= np.diff(is_bridge, prepend=False)
    starts = np.flatnonzero(begins)
    stops = np.append(starts[1:], len(every))
    # Each piece runs on to the first point of the next.
    points = np.insert(every, stops, lines.along(stops - 1, 1))
    pieces = np.repeat(np.arange(len(starts)), stops - starts + 1)
    shapes = shapely.linestrings(lines.points[points], indices=pieces)
    shapes = shapely.simplify(shapes, _TOLERANCE_PX, preserve_topology=False)
    is_open = lines.chords > 2 * network.strokes.width_px
    ends = np.concatenate([lines.firsts[is_open], lines.lasts[is_open]])
    return {
        "version": uuid.uuid4().hex,
        "lines": lines.owners[starts].tolist(),
        "bridges": is_bridge[starts].tolist(),
        "counts": shapely.get_num_points(shapes).tolist(),
        "points": shapely.get_coordinates(shapes).astype(float).round(1).ravel().tolist(),
        "ends": lines.points[ends].astype(float).round(1).tolist(),
    }
