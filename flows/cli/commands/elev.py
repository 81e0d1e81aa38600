"""The `terrain elev` command."""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli import console, options, queries
from flows.cli.listings import show_listing
from terrain_io.support.errors import DataError, UsageError

CONTEXT_SETTINGS = options.ALLOW_NEGATIVE_PLACES


def command(
    terrain_path: options.TerrainArgument,
    place_words: options.PlacesArgument = None,
    points: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Read the places from this CSV file, workbook, or KML, GPX or GeoJSON file.",
        ),
    ] = None,
    form: options.FormatOption = "table",
    crs: options.CrsOption = None,
    unit: options.UnitOption = None,
    nodata: options.NodataOption = None,
    variable: options.VariableOption = None,
) -> None:
    """Give the height in metres and the surface at places.

    \b
    Example:
      terrain elev sample/db 49.3,-123.1 "49 40 N 124 55 W"
    """
    import numpy as np

    from pipelines.analysis.elevations import elev, elev_table

    terrain, places = queries.open_with_places(
        terrain_path, place_words, crs, unit, nodata, variable
    )
    if bool(places) == bool(points):
        raise UsageError("give either places or --points", "See --help.")
    elevations = elev_table(terrain, points) if points else elev(terrain, places)
    show_listing(elevations.listing(), form)
    console.warn(*terrain.findings)
    if np.isnan(elevations.elevation_m).all():
        raise DataError("\n".join(elevations.warnings), code="no-height")
    console.warn(*elevations.findings)
