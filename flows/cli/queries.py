"""What the commands that query a terrain share."""

import re
import shutil
import sys
from collections.abc import Callable, Sequence
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from terrain_io.support.errors import UsageError

if TYPE_CHECKING:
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
