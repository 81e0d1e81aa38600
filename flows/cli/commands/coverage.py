"""The `terrain coverage` command."""

from typing import Annotated, Literal

import typer

from flows.cli import console, options, queries
from flows.cli.listings import show_listing
from terrain_io.support.errors import UsageError

CONTEXT_SETTINGS = options.ALLOW_NEGATIVE_PLACES


def command(
    terrain_path: options.TerrainArgument,
    place_words: options.PlacesArgument = None,
    form: Annotated[
        Literal["table", "csv", "json", "geojson"],
        typer.Option(
            "--format",
            help="The format in which to print the result. GeoJSON is only for the list of strips.",
        ),
    ] = "table",
    crs: options.CrsOption = None,
    nodata: options.NodataOption = None,
    variable: options.VariableOption = None,
) -> None:
    """Say whether a place, or a whole path, has heights.

    Give one place, or the two ends of a path. The exit status is 1 if any height is missing. With
    no place, the command lists the strips of ground that have heights.

    \b
    Example:
      terrain coverage sample/db 49.3,-123.1 49.2,-124.0
      terrain coverage sample/db --format geojson
    """
    from pipelines.analysis import covering
    from pipelines.analysis.listing import Listing

    terrain, places = queries.open_with_places(
        terrain_path, place_words, crs=crs, nodata=nodata, variable=variable
    )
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
    result = covering.coverage(terrain, *places)
    if form == "json":
        console.show_json({**result.summary(), "gaps_km": result.gaps_km}, result.findings)
    elif form == "csv":
        show_listing(Listing.of_records([result.summary()]), form)
    else:
        console.show(result.verdict)
    if not result:
        console.note("\n".join(result.reasons))
        raise typer.Exit(1)
