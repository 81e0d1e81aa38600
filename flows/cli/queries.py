"""What the commands that query a terrain share."""

import math
import re
import shutil
import sys
from collections.abc import Callable, Sequence
from enum import StrEnum
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli import console
from terrain_io.support.errors import DataError, UsageError

if TYPE_CHECKING:
    from pipelines.analysis.clutter import Clutter
    from pipelines.analysis.sites import Site
    from pipelines.views.terminal_plot import Screen
    from terrain_io.geo.places import Place
    from terrain_io.terrain import Terrain

SETTINGS = {"ignore_unknown_options": True}  # so that a place may begin with a minus sign


class TableFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


TerrainArgument = Annotated[
    Path, typer.Argument(metavar="TERRAIN", help="A data base, or any single DEM.")
]
PlacesArgument = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="PLACE...",
        help="45.955,-78.073, '45 57 19 N 78 4 23 W', '18 445.2 5030.2' or '22T CH703712'.",
    ),
]
FormatOption = Annotated[TableFormat, typer.Option("--format", help="How to print the result.")]
KOption = Annotated[
    str, typer.Option("--k", metavar="K", help="The earth-radius factor: 4/3, 1.33 or flat.")
]
HeightOption = Annotated[
    float, typer.Option("--height", metavar="M", help="The antenna's height above the ground.")
]
RangeOption = Annotated[float, typer.Option("--range-km", metavar="KM", help="How far to look.")]
PlotOption = Annotated[
    Path | None, typer.Option("--plot", metavar="PNG", help="Also draw it, as PNG, SVG or PDF.")
]
CrsOption = Annotated[
    str | None, typer.Option("--crs", metavar="CRS", help="A DEM's true coordinate system.")
]
UnitOption = Annotated[
    str | None, typer.Option("--unit", metavar="m|ft", help="A DEM's true unit of height.")
]


NodataOption = Annotated[
    float | None, typer.Option("--nodata", metavar="N", help="A DEM's value for a void.")
]
VariableOption = Annotated[
    str | None,
    typer.Option("--variable", metavar="NAME", help="The variable, band or column of heights."),
]
PointsOption = Annotated[
    Path | None,
    typer.Option(
        "--points", metavar="FILE", help="A table of sites, with their heights; or KML, GPX."
    ),
]
SiteElevationOption = Annotated[
    list[float] | None,
    typer.Option(
        "--site-elevation",
        metavar="M",
        help="The ground's true height above sea level, once for each place.",
    ),
]
ClutterOption = Annotated[
    bool, typer.Option("--clutter", help="Add trees (15 m), suburbs (10 m) and towns (20 m).")
]
ClutterHeightOption = Annotated[
    list[str] | None,
    typer.Option(
        "--clutter-height",
        metavar="SURFACE=M",
        help="--clutter, with such as trees=25. Repeatable.",
    ),
]
KmzOption = Annotated[
    Path | None, typer.Option("--kmz", metavar="KMZ", help="Also write it for Google Earth.")
]


def opener(
    path: Path, crs: str | None, unit: str | None, nodata: float | None, variable: str | None
) -> Callable[[], "Terrain"]:
    """Bind a terrain to the options that correct it, to be opened when it is needed."""
    from terrain_io.terrain import open_terrain

    return partial(open_terrain, path, crs=crs, unit=unit, nodata=nodata, variable=variable)


def open_with_places(
    path: Path,
    words: Sequence[str] | None,
    crs: str | None = None,
    unit: str | None = None,
    nodata: float | None = None,
    variable: str | None = None,
) -> tuple["Terrain", list["Place"]]:
    from terrain_io.geo.places import parse_places

    for word in [str(path), *(words or [])]:
        if re.match(r"--|-[A-Za-z]", word):
            raise UsageError(f"there is no option {word[:40]}", "See --help.")
    terrain = opener(path, crs, unit, nodata, variable)()
    return terrain, parse_places(words or [], terrain)


def expect_places(places: Sequence["Place"], counts: Sequence[int], wanted: str) -> None:
    if len(places) not in counts:
        found = "; ".join(place.text for place in places[:4]) or "none"
        raise UsageError(f"give {wanted} (found: {found})", "Quote a place that has spaces.")


def typed_sites(
    places: Sequence["Place"],
    points: Path | None,
    height_m: float | None,
    elevations_m: Sequence[float] | None,
) -> list["Site"]:
    """Join places to their heights, and refuse a table beside them. With a table there are none."""
    from pipelines.analysis.sites import Site

    if bool(places) == bool(points):
        raise UsageError("give either places or --points", "See --help.")
    if elevations_m and len(elevations_m) != len(places):
        remedy = "In a table, add a column site_elevation_m." if points else "Give them in order."
        raise UsageError("give --site-elevation once for each place", remedy)
    if points:
        return []
    if height_m is None:
        raise UsageError("give --height, the antenna's height above the ground in metres")
    pairs = zip_longest(places, elevations_m or ())
    return [Site(place, height_m, elevation_m) for place, elevation_m in pairs]


def sites(
    terrain: "Terrain",
    places: Sequence["Place"],
    points: Path | None,
    height_m: float,
    elevations_m: Sequence[float] | None,
) -> list["Site"]:
    """Gather the sites that were typed, or those of a table."""
    from pipelines.analysis.sites import sites_in_table

    typed = typed_sites(places, points, height_m, elevations_m)
    if not points:
        return typed
    table = sites_in_table(terrain, points, height_m)
    console.warn(*table.findings)
    for site, label in zip(table.sites, table.labels, strict=True):
        if math.isnan(site.place.lat):
            raise DataError(
                "gives no position", "Add one, or remove the row.", path=label, code="no-position"
            )
    return table.sites


def clutter(is_wanted: bool, heights: Sequence[str] | None) -> "Clutter | None":
    from pipelines.analysis.clutter import as_clutter

    heights_m = {}
    for pair in (pair for text in heights or () for pair in re.split(r",(?=\s*[^\d\s])", text)):
        name, _, number = pair.partition("=")
        try:
            heights_m[name] = float(number.replace(",", "."))
        except ValueError:
            cause = f"{pair[:40]!r} is not a surface and its height in metres"
            raise UsageError(cause, "Write it like trees=25.") from None
    return as_clutter(heights_m or is_wanted)


def check_plot(path: Path | None, overwrite: bool, inputs: Sequence[str] = ()) -> None:
    """Check the plot's path before the work, so that a refusal comes at once."""
    if path:
        from pipelines.views.charts import chart_format
        from terrain_io.support.writer import check_outputs

        chart_format(path)
        check_outputs(path, overwrite=overwrite, inputs=inputs)


def screen() -> "Screen":
    from pipelines.views.terminal_plot import Screen

    is_unicode = (sys.stdout.encoding or "").lower().startswith("utf")
    return Screen(shutil.get_terminal_size().columns, is_unicode=is_unicode)
