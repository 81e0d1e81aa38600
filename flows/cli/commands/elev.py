"""terrain elev"""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli import console, queries
from flows.cli.listings import show_listing
from flows.cli.queries import TableFormat
from terrain_io.support.errors import DataError, UsageError

SETTINGS = queries.SETTINGS


def command(
    terrain_path: queries.TerrainArgument,
    words: queries.PlacesArgument = None,
    points: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A CSV or workbook with lat,lon or the like; or KML, GPX."
        ),
    ] = None,
    form: queries.FormatOption = TableFormat.TABLE,
    crs: queries.CrsOption = None,
    unit: queries.UnitOption = None,
    nodata: queries.NodataOption = None,
    variable: queries.VariableOption = None,
) -> None:
    """Give the height and surface at places, typed or in a file.

    \b
    Example:
      terrain elev sample/db 49.3,-123.1 "49 40 N 124 55 W"
    """
    import numpy as np

    from pipelines.analysis.elevations import elev, elev_table

    terrain, places = queries.open_with_places(terrain_path, words, crs, unit, nodata, variable)
    if bool(places) == bool(points):
        raise UsageError("give either places or --points", "See --help.")
    found = elev_table(terrain, points) if points else elev(terrain, places)
    show_listing(found.listing(), form)
    console.warn(*terrain.findings)
    if np.isnan(found.elevation_m).all():
        raise DataError("\n".join(found.warnings), code="no-height")
    console.warn(*found.findings)
