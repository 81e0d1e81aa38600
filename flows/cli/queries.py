"""Turning the arguments of a query into a terrain, places, sites and clutter."""

import math
import re
import shutil
import sys
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING

from flows.cli import console
from terrain_io.support.errors import DataError, UsageError

if TYPE_CHECKING:
    from pipelines.analysis.clutter import Clutter
    from pipelines.analysis.sites import Site
    from pipelines.views.terminal_plot import Screen
    from terrain_io.geo.places import Place
    from terrain_io.terrain import Terrain

_COMMA_BEFORE_NAME = re.compile(r",(?=\s*[^\d\s])")  # A comma before a digit is a decimal comma.


def open_terrain(
    path: Path, crs: str | None, unit: str | None, nodata: float | None, variable: str | None
) -> "Terrain":
    """Open a terrain with the options that override what a DEM's file says."""
    from terrain_io import terrain

    return terrain.open_terrain(path, crs=crs, unit=unit, nodata=nodata, variable=variable)


def absolute_unless_url(path: Path) -> Path:
    """Make a path absolute, so that a flow's record and notifications say which one it was."""
    from terrain_io.pagefile.folders import url_in

    return path if url_in(path) else path.absolute()


def open_with_places(
    path: Path,
    words: Sequence[str] | None,
    crs: str | None = None,
    unit: str | None = None,
    nodata: float | None = None,
    variable: str | None = None,
) -> tuple["Terrain", list["Place"]]:
    """Open a terrain, and parse the words after it on the command line as places."""
    from terrain_io.geo.places import parse_places

    # Click passes unknown options on to us, because a place may begin with a minus sign.
    for word in [str(path), *(words or [])]:
        if re.match(r"--|-[A-Za-z]", word):
            raise UsageError(f"there is no option {word[:40]}", "See --help.")
    terrain = open_terrain(path, crs, unit, nodata, variable)
    return terrain, parse_places(words or [], terrain)


def expect_places(places: Sequence["Place"], counts: Sequence[int], wanted: str) -> None:
    """Refuse a number of places that is not in `counts`, and say what was `wanted`."""
    if len(places) not in counts:
        found = "; ".join(place.text for place in places[:4]) or "none"
        raise UsageError(f"give {wanted} (found: {found})", "Quote a place that has spaces.")


def sites_from_arguments(
    places: Sequence["Place"],
    points: Path | None,
    height_m: float | None,
    elevations_m: Sequence[float] | None,
) -> list["Site"]:
    """Make a site of each place on the command line. With --points, there must be no place."""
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


def gather_sites(
    terrain: "Terrain",
    places: Sequence["Place"],
    points: Path | None,
    height_m: float,
    elevations_m: Sequence[float] | None,
) -> list["Site"]:
    """Return the sites on the command line, or those in the --points table."""
    from pipelines.analysis.sites import sites_in_table

    sites = sites_from_arguments(places, points, height_m, elevations_m)
    if not points:
        return sites
    table = sites_in_table(terrain, points, height_m)
    console.warn(*table.findings)
    for site, label in zip(table.sites, table.labels, strict=True):
        if math.isnan(site.place.lat):
            raise DataError(
                "gives no position", "Add one, or remove the row.", path=label, code="no-position"
            )
    return table.sites


def parse_clutter(is_wanted: bool, heights: Sequence[str] | None) -> "Clutter | None":
    """Combine --clutter with each --clutter-height, such as "trees=25"."""
    from pipelines.analysis.clutter import as_clutter

    heights_m = {}
    pairs = [pair for text in heights or () for pair in _COMMA_BEFORE_NAME.split(text)]
    for pair in pairs:
        name, _, number = pair.partition("=")
        try:
            heights_m[name] = float(number.replace(",", "."))
        except ValueError:
            cause = f"{pair[:40]!r} is not a surface and its height in metres"
            raise UsageError(cause, "Write it like trees=25.") from None
    return as_clutter(heights_m or is_wanted)


def input_files(terrain: "Terrain", table: Path | None) -> list[str]:
    """List the files that a query reads, which none of its outputs may replace."""
    return [*terrain.files, str(table)] if table else list(terrain.files)


def check_plot(path: Path | None, overwrite: bool, inputs: Sequence[str] = ()) -> None:
    """Check the plot's path before the work, so that a refusal comes at once."""
    if path:
        from pipelines.views.charts import chart_format
        from terrain_io.support.writer import check_outputs

        chart_format(path)
        check_outputs(path, overwrite=overwrite, inputs=inputs)


def terminal_screen() -> "Screen":
    """Describe the terminal for a plot in text: its width, and whether it shows Unicode."""
    from pipelines.views.terminal_plot import Screen

    is_unicode = (sys.stdout.encoding or "").lower().startswith("utf")
    return Screen(shutil.get_terminal_size().columns, is_unicode=is_unicode)
