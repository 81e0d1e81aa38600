"""Contour lines, spot heights and lakes, and the vector files that hold them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import ArrayLike
from pyogrio import raw

from terrain_io.arrays import Floats
from terrain_io.atomic import replacing
from terrain_io.errors import StrPath, UsageError

_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".json": "GeoJSON"}


@dataclass(frozen=True)
class Lake:
    shore: shapely.Polygon
    level_m: float


@dataclass(frozen=True, eq=False)
class ContourSet:
    """What a map says about heights. x is the easting or longitude, in the unit of `crs`."""

    crs: str
    lines: Sequence[Floats]  # each [vertex, (x, y)]
    heights_m: Floats  # one a line; NaN for a line without a label
    spots: Floats = field(default_factory=lambda: np.empty((0, 3)))  # [spot, (x, y, height_m)]
    lakes: Sequence[Lake] = ()


def vector_driver(path: StrPath) -> str:
    """The format that `write_contours` would use. Call before long work, to refuse at once."""
    if driver := _DRIVERS.get(Path(path).suffix.lower()):
        return driver
    raise UsageError("is not a name for lines", "End it in .gpkg or .geojson.", path=path)


def write_contours(
    contours: ContourSet,
    path: StrPath,
    attributes: Mapping[str, ArrayLike] | None = None,
    *,
    overwrite: bool = False,
) -> None:
    """Write the lines, with `elevation` in metres and any `attributes`, each one value a line."""
    driver = vector_driver(path)
    columns = {"elevation": np.asarray(contours.heights_m, float)}
    for name, values in (attributes or {}).items():
        column = np.asarray(values)
        columns[name] = column.astype(object) if column.dtype.kind == "U" else column
    shapes = np.array([shapely.linestrings(line) for line in contours.lines], object)
    with replacing(path, overwrite=overwrite) as temporary:
        raw.write(
            temporary,
            shapely.to_wkb(shapes),
            list(columns.values()),
            list(columns),
            layer="contours",
            driver=driver,
            geometry_type="LineString",
            crs=contours.crs,
        )


def read_contours(path: StrPath, field: str = "elevation") -> ContourSet:
    meta, _, shapes, (heights,) = raw.read(path, columns=[field])
    lines = [shapely.get_coordinates(shape) for shape in shapely.from_wkb(shapes)]
    return ContourSet(meta["crs"], lines, np.asarray(heights, float))
