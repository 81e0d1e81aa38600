"""The `terrain haat` command."""

from typing import Annotated

import typer

from flows.cli import console, options, queries
from flows.cli.listings import show_listing
from terrain_io.support.errors import DataError, UsageError

CONTEXT_SETTINGS = options.ALLOW_NEGATIVE_PLACES

_MAX_RADIAL_COLUMNS = 12  # A table with more would be too wide for a terminal.


def command(
    terrain_path: options.TerrainArgument,
    place_words: options.PlacesArgument = None,
    points: options.PointsOption = None,
    height: Annotated[
        float | None,
        typer.Option(
            metavar="M",
            help="The antenna's height above the ground, in metres. A row of --points may"
            " give its own.",
        ),
    ] = None,
    site_elevation: options.SiteElevationOption = None,
    radials: Annotated[
        int, typer.Option(metavar="N", help="The number of radials, evenly spaced from true north.")
    ] = 8,
    min_range_km: Annotated[
        float,
        typer.Option(
            metavar="KM",
            help="The distance along each radial at which averaging starts, in kilometres.",
        ),
    ] = 3,
    range_km: Annotated[
        float,
        typer.Option(
            metavar="KM",
            help="The distance along each radial at which averaging ends, in kilometres.",
        ),
    ] = 16,
    samples: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="The number of points on each radial. [default: one for each post, and at"
            " least 51]",
        ),
    ] = None,
    form: options.FormatOption = "table",
    plot: options.PlotOption = None,
    overwrite: options.OverwriteOption = False,
    crs: options.CrsOption = None,
    unit: options.UnitOption = None,
    nodata: options.NodataOption = None,
    variable: options.VariableOption = None,
    workers: options.WorkersOption = None,
) -> None:
    """Give antennas' heights above average terrain (HAAT).

    The result has the HAAT of each radial, in metres, and their mean (EHAAT).

    \b
    Example:
      terrain haat sample/db 49.4,-123.1 --height 50 --plot haat.png
    """
    import numpy as np

    from pipelines.analysis.average_terrain import Averaging, haat, haat_table
    from pipelines.runtime.allocator import keep_freed_memory
    from pipelines.runtime.workers import Workers

    keep_freed_memory()
    terrain, places = queries.open_with_places(
        terrain_path, place_words, crs, unit, nodata, variable
    )
    sites = queries.sites_from_arguments(places, points, height, site_elevation)
    averaging = Averaging(radials, min_range_km, range_km, samples)
    queries.check_plot(plot, overwrite, queries.input_files(terrain, points))
    if points:
        result = haat_table(
            terrain, points, height_m=height, averaging=averaging, workers=Workers(workers)
        )
    else:
        result = haat(terrain, *sites, averaging=averaging, workers=Workers(workers))
    if plot and len(result.sites) > 1:
        raise UsageError("--plot draws one site", "Give one place.")
    if form == "json":
        console.show_json(result.records())
    elif form == "table" and len(sites) == 1:
        show_listing(result.radial_listing(), form)
        console.show("")
        console.show_fields(result.headlines())
    else:
        with_radials = form == "csv" or radials <= _MAX_RADIAL_COLUMNS
        show_listing(result.listing(with_radials=with_radials), form)
    console.warn(*terrain.findings)
    if np.isnan(result.haat_m).all():
        raise DataError("\n".join(result.warnings), code="no-height")
    console.warn(*result.findings)
    if plot:
        from pipelines.views.haat_plot import plot_haat

        plot_haat(result, plot, overwrite=overwrite)
