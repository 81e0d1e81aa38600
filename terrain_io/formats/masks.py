"""The polygon round a sheet's map area: its corners in order, as `col,row` or `x,y` in CSV."""

import shapely

from terrain_io.errors import FormatError, StrPath
from terrain_io.formats.clicks import MAP_COLUMNS, PIXEL_COLUMNS, bounded, read_clicks


def read_mask(path: StrPath) -> tuple[shapely.Polygon, bool]:
    """The polygon, and whether it is on the map rather than in pixels."""
    table = read_clicks(path, "mask", PIXEL_COLUMNS | MAP_COLUMNS, [PIXEL_COLUMNS, MAP_COLUMNS])
    on_map = not table.columns.keys() >= PIXEL_COLUMNS.keys()
    names = MAP_COLUMNS if on_map else PIXEL_COLUMNS
    corners = [[bounded(table, row, name) for name in names] for row in table.rows]
    if len(corners) < 3 or not (polygon := shapely.Polygon(corners)).is_valid:
        raise FormatError(
            "is not a polygon", "List three or more corners, in order round the map.", path=path
        )
    return polygon, on_map
