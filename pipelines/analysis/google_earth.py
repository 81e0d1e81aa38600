"""Write radio paths and viewsheds as KMZ files for Google Earth."""

import io
import math
from collections.abc import Iterable
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from pipelines.analysis.profiles import Profile
from pipelines.analysis.viewsheds import Viewshed, visibility_image
from terrain_io.exchange.kmz import encode_kmz, folder, ground_overlay, placemark
from terrain_io.geo.approximate import approximate
from terrain_io.geo.bounds import Bounds, box_outline
from terrain_io.geo.datums import Pair
from terrain_io.geo.positions import METRES_PER_DEGREE
from terrain_io.support.arrays import Codes, Floats
from terrain_io.support.errors import StrPath, UsageError
from terrain_io.support.writer import check_outputs, write_atomically

# Older graphics cards cannot show an image with a longer side.
MAX_IMAGE_PX = 4096

# More pixels would keep the edges of the cells straighter, but would make the file larger.
_PIXELS_PER_CELL = 4
_REPROJECTION_TOLERANCE_CELLS = 0.01
_OVERLAY_ALPHA = 150
# A sight line needs several vertices, because refraction bends it over the true earth.
_MAX_LINE_VERTICES = 65
_LINE_COLOURS_BY_IS_CLEAR = {True: (40, 200, 70), False: (230, 40, 40), None: (200, 200, 200)}


def write_kmz(
    result: Viewshed | Profile | Iterable[Profile], path: StrPath, *, overwrite: bool = False
) -> None:
    """Write a viewshed, or one or more profiles, as a KMZ file for Google Earth.

    A viewshed becomes an image that is draped on the ground. A profile becomes the sight line
    between its two masts: green if it is clear, red if it is blocked and grey if that is unknown.

    Parameters
    ----------
    result : Viewshed, Profile or iterable of Profile
        What to write.
    path : path
        The file to write. Its name must end in ".kmz".
    overwrite : bool, default False
        Whether to replace a file that already exists.

    Raises
    ------
    UsageError
        If the name does not end in ".kmz".
    OutputError
        If the file exists and `overwrite` is false, or if it cannot be written.

    Examples
    --------
    >>> write_kmz(profile("sample/db", "49.3,-123.1", "49.2,-124.0"), "path.kmz")
    """
    check_kmz_output(path, overwrite=overwrite)
    write_atomically(path, encode_result_kmz(result), overwrite=overwrite)


def check_kmz_output(path: StrPath, *, overwrite: bool, inputs: Iterable[StrPath] = ()) -> None:
    if Path(path).suffix.lower() != ".kmz":
        raise UsageError("is not a name for a KMZ", "End it in .kmz.", path=path)
    check_outputs(path, overwrite=overwrite, inputs=inputs)


def encode_result_kmz(result: Viewshed | Profile | Iterable[Profile]) -> bytes:
    if isinstance(result, Viewshed):
        return _viewshed_kmz(result)
    profiles = [result] if isinstance(result, Profile) else result
    parts = zip(*map(_path_placemarks, profiles), strict=True)
    return encode_kmz("Paths", map(folder, ("Paths", "Transmitters", "Receivers"), parts))


def _path_placemarks(profile: Profile) -> list[Element]:
    """Make a path's sight line and two masts. If an end has no height, all lie on the ground."""
    detail, sight, name = profile.detail, profile.sight, profile.path.name or "path"
    count = len(detail.lat)
    indexes = np.linspace(0, count - 1, min(count, _MAX_LINE_VERTICES)).round().astype(int)
    points = np.column_stack([detail.lon, detail.lat, np.nan_to_num(sight.ray_m)])
    vertices = points[indexes].tolist()
    mode = "absolute" if np.isfinite(sight.ray_m).all() else "clampToGround"
    colour = _LINE_COLOURS_BY_IS_CLEAR[sight.is_clear]
    fields = profile.summary() | {"path": None}  # The placemark has the name already.
    return [
        placemark(name, vertices, altitude_mode=mode, colour=colour, fields=fields),
        placemark(f"{name} tx", vertices[:1], altitude_mode=mode),
        placemark(f"{name} rx", vertices[-1:], altitude_mode=mode),
    ]


def _viewshed_kmz(viewshed: Viewshed) -> bytes:
    from PIL import Image

    bounds, pixels = _image_in_degrees(viewshed)
    png = io.BytesIO()
    Image.fromarray(pixels).save(png, "PNG", compress_level=3)
    tags = {name.lower(): text for name, text in viewshed.survey.tags().items()}
    facts = tags | viewshed.summary()
    lines = ["Yellow is visible, grey hidden and purple unknown."]
    lines += [f"{name}: {value}" for name, value in facts.items() if name != "crc_product"]
    overlay = ground_overlay("Visibility", "\n".join(lines), "viewshed.png", bounds)
    masts = [
        placemark(
            f"{site.name or site.place}, {site.height_m:g} m",
            [(site.place.lon, site.place.lat, site.height_m)],
            altitude_mode="relativeToGround",
        )
        for site in viewshed.survey.sites
    ]
    return encode_kmz("Viewshed", [overlay, *masts], {"viewshed.png": png.getvalue()})


def _image_in_degrees(viewshed: Viewshed) -> tuple[Bounds, Codes]:
    """Draw the visibility on a grid of WGS84 degrees, with the northern row first."""
    grid, half_m = viewshed.grid, viewshed.grid.spacing_m / 2
    x_m, y_m = grid.eastings_m, grid.northings_m
    edges = box_outline(x_m[0] - half_m, y_m[-1] - half_m, x_m[-1] + half_m, y_m[0] + half_m)
    bounds = Bounds.of_points(*grid.to_latlon(*edges))
    west, south, east, north = bounds
    pixel_deg = grid.spacing_m / _PIXELS_PER_CELL / METRES_PER_DEGREE
    spans_deg = (east - west) * math.cos(math.radians(bounds.centre[0])), north - south
    width, height = (min(math.ceil(span / pixel_deg), MAX_IMAGE_PX) for span in spans_deg)

    def exact_row_column(column: Floats, row: Floats) -> Pair:
        lat = north - (row + 0.5) / height * (north - south)
        return grid.row_column(lat, west + (column + 0.5) / width * (east - west))

    rows, columns = approximate(
        exact_row_column, range(width), range(height), _REPROJECTION_TOLERANCE_CELLS
    )
    return bounds, visibility_image(viewshed.visibility, rows, columns, _OVERLAY_ALPHA)
