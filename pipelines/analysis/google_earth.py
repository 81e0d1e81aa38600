"""Paths and viewsheds as KMZ."""

import io
import math
from collections.abc import Iterable
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from pipelines.analysis.profiles import Profile
from pipelines.analysis.viewsheds import COLOURS, Viewshed, Visibility
from terrain_io.exchange.kmz import encode_kmz, folder, ground_overlay, placemark
from terrain_io.geo.approximate import approximate
from terrain_io.geo.bounds import Bounds, box_outline
from terrain_io.geo.datums import Pair
from terrain_io.geo.positions import METRES_PER_DEGREE
from terrain_io.support.arrays import Codes, Floats
from terrain_io.support.errors import StrPath, UsageError
from terrain_io.support.writer import check_outputs, write_atomically

MAX_IMAGE_PX = 4096  # on a side: older graphics cards take no more

_PIXELS_PER_CELL = 4  # more keeps the cells' edges straighter, in a larger file
_PLACING_CELLS = 0.01
_OPACITY = 150
_MOST_VERTICES = 65  # of a sight line, which bends with the atmosphere
_LINE_COLOURS = {True: (40, 200, 70), False: (230, 40, 40), None: (200, 200, 200)}


def write_kmz(
    result: Viewshed | Profile | Iterable[Profile], path: StrPath, *, overwrite: bool = False
) -> None:
    """Write `result` to `path` for Google Earth.

    A viewshed becomes an image on the ground, and profiles become sight lines between their masts.

    Example:

        >>> write_kmz(profile("sample/db", "49.3,-123.1", "49.2,-124.0"), "path.kmz")
    """
    check_kmz_output(path, overwrite=overwrite)
    write_atomically(path, kmz_of(result), overwrite=overwrite)


def check_kmz_output(path: StrPath, *, overwrite: bool, inputs: Iterable[StrPath] = ()) -> None:
    if Path(path).suffix.lower() != ".kmz":
        raise UsageError("is not a name for a KMZ", "End it in .kmz.", path=path)
    check_outputs(path, overwrite=overwrite, inputs=inputs)


def kmz_of(result: Viewshed | Profile | Iterable[Profile]) -> bytes:
    if isinstance(result, Viewshed):
        return _viewshed_kmz(result)
    profiles = [result] if isinstance(result, Profile) else result
    parts = zip(*map(_path_marks, profiles), strict=True)
    return encode_kmz("Paths", map(folder, ("Paths", "Transmitters", "Receivers"), parts))


def _path_marks(profile: Profile) -> list[Element]:
    """Make a path's line and its two masts. With an end unknown, they lie on the ground."""
    detail, sight, name = profile.detail, profile.sight, profile.path.name or "path"
    count = len(detail.lat)
    kept = np.linspace(0, count - 1, min(count, _MOST_VERTICES)).round().astype(int)
    vertices = np.column_stack([detail.lon, detail.lat, np.nan_to_num(sight.ray_m)])[kept].tolist()
    mode = "absolute" if np.isfinite(sight.ray_m).all() else "clampToGround"
    colour, fields = _LINE_COLOURS[sight.is_clear], profile.summary() | {"path": None}
    return [
        placemark(name, vertices, altitude_mode=mode, colour=colour, fields=fields),
        placemark(f"{name} tx", vertices[:1], altitude_mode=mode),
        placemark(f"{name} rx", vertices[-1:], altitude_mode=mode),
    ]


def _viewshed_kmz(found: Viewshed) -> bytes:
    from PIL import Image

    bounds, classes = _in_degrees(found)
    palette = np.zeros((256, 4), np.uint8)
    for kind, colour in COLOURS.items():
        palette[kind] = *colour, _OPACITY
    png = io.BytesIO()
    Image.fromarray(palette[classes]).save(png, "PNG", compress_level=3)
    facts = {name.lower(): text for name, text in found.survey.tags().items()} | found.summary()
    lines = ["Yellow is visible, grey hidden and purple unknown."]
    lines += [f"{name}: {value}" for name, value in facts.items() if name != "crc_product"]
    overlay = ground_overlay("Visibility", "\n".join(lines), "viewshed.png", bounds)
    masts = [
        placemark(
            f"{site.name or site.place}, {site.height_m:g} m",
            [(site.place.lon, site.place.lat, site.height_m)],
            altitude_mode="relativeToGround",
        )
        for site in found.survey.sites
    ]
    return encode_kmz("Viewshed", [overlay, *masts], {"viewshed.png": png.getvalue()})


def _in_degrees(found: Viewshed) -> tuple[Bounds, Codes]:
    """Resample the classes to pixels that are even in WGS84 degrees, northern row first."""
    grid, half_m = found.grid, found.grid.spacing_m / 2
    x_m, y_m = grid.eastings_m, grid.northings_m
    edges = box_outline(x_m[0] - half_m, y_m[-1] - half_m, x_m[-1] + half_m, y_m[0] + half_m)
    bounds = Bounds.of_points(*grid.to_latlon(*edges))
    west, south, east, north = bounds
    pixel_deg = grid.spacing_m / _PIXELS_PER_CELL / METRES_PER_DEGREE
    spans_deg = (east - west) * math.cos(math.radians(bounds.centre[0])), north - south
    width, height = (min(math.ceil(span / pixel_deg), MAX_IMAGE_PX) for span in spans_deg)

    def exact(column: Floats, row: Floats) -> Pair:
        lat = north - (row + 0.5) / height * (north - south)
        return grid.row_column(lat, west + (column + 0.5) / width * (east - west))

    classes = np.pad(found.visibility, 1, constant_values=Visibility.OUT_OF_RANGE)
    posts = approximate(exact, range(width), range(height), _PLACING_CELLS)
    rows, columns = (
        np.nan_to_num(np.rint(each) + 1).clip(0, size - 1).astype(np.int32)
        for each, size in zip(posts, classes.shape, strict=True)
    )
    return bounds, classes[rows, columns]
