"""terrain coverage"""

from enum import StrEnum
from typing import Annotated

import typer

from flows.cli import console, queries
from flows.cli.listings import show_listing
from terrain_io.support.errors import UsageError

SETTINGS = queries.SETTINGS


class CoverageFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    GEOJSON = "geojson"


def command(
    terrain_path: queries.TerrainArgument,
    words: queries.PlacesArgument = None,
    form: Annotated[
        CoverageFormat, typer.Option("--format", help="How to print the result.")
    ] = CoverageFormat.TABLE,
    crs: queries.CrsOption = None,
    nodata: queries.NodataOption = None,
    variable: queries.VariableOption = None,
) -> None:
    """Say whether a place, or a whole path, has heights.

    It exits 1 if not. With no place, it lists the strips that have heights.

    \b
    Example:
      terrain coverage sample/db 49.3,-123.1 49.2,-124.0
      terrain coverage sample/db --format geojson
    """
    from pipelines.analysis import covering
    from pipelines.analysis.listing import Listing

    terrain, places = queries.open_with_places(terrain_path, words, crs, None, nodata, variable)
    queries.expect_places(places, (0, 1, 2), "a place, a path's two ends, or nothing")
    if not places:
        strips = covering.coverage_strips(terrain)
        if form == "geojson":
            console.show_json(covering.strips_geojson(strips))
        else:
            show_listing(covering.strips_listing(strips), form)
        return
    if form == "geojson":
        raise UsageError("GeoJSON is for the strips", "Leave out the places, or use json.")
    answer = covering.coverage(terrain, *places)
    if form == "json":
        console.show_json({**answer.summary(), "gaps_km": answer.gaps_km}, answer.findings)
    elif form == "csv":
        show_listing(Listing.of_records([answer.summary()]), form)
    else:
        console.show(answer.verdict)
    if not answer:
        console.note("\n".join(answer.reasons))
        raise typer.Exit(1)
