"""terrain haat"""

from typing import Annotated

import typer

from flows.cli import console, queries
from flows.cli.listings import show_listing
from flows.cli.options import OverwriteOption, WorkersOption
from flows.cli.queries import TableFormat
from terrain_io.support.errors import DataError, UsageError

SETTINGS = queries.SETTINGS

_MOST_RADIALS_IN_A_TABLE = 12


def command(
    terrain_path: queries.TerrainArgument,
    words: queries.PlacesArgument = None,
    points: queries.PointsOption = None,
    height: Annotated[
        float | None,
        typer.Option(
            metavar="M", help="The antenna's height above the ground, unless a row has it."
        ),
    ] = None,
    site_elevation: queries.SiteElevationOption = None,
    radials: Annotated[int, typer.Option(metavar="N", help="Evenly spaced from true north.")] = 8,
    min_range_km: Annotated[float, typer.Option(metavar="KM", help="Where the mean starts.")] = 3,
    range_km: Annotated[float, typer.Option(metavar="KM", help="Where it ends.")] = 16,
    samples: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Points on a radial. [default: one a post, and at least 51]"
        ),
    ] = None,
    form: queries.FormatOption = TableFormat.TABLE,
    plot: queries.PlotOption = None,
    overwrite: OverwriteOption = False,
    crs: queries.CrsOption = None,
    unit: queries.UnitOption = None,
    nodata: queries.NodataOption = None,
    variable: queries.VariableOption = None,
    workers: WorkersOption = None,
) -> None:
    """Give antennas' heights above average terrain (HAAT).

    It gives each radial's, and their mean (EHAAT).

    \b
    Example:
      terrain haat sample/db 49.4,-123.1 --height 50 --plot haat.png
    """
    import numpy as np

    from pipelines.analysis.average_terrain import Averaging, haat, haat_table
    from pipelines.runtime.workers import Workers, keep_freed_memory

    keep_freed_memory()
    terrain, places = queries.open_with_places(terrain_path, words, crs, unit, nodata, variable)
    sites = queries.typed_sites(places, points, height, site_elevation)
    averaging = Averaging(radials, min_range_km, range_km, samples)
    queries.check_plot(plot, overwrite, [*terrain.files, str(points)] if points else terrain.files)
    if points:
        found = haat_table(
            terrain, points, height_m=height, averaging=averaging, workers=Workers(workers)
        )
    else:
        found = haat(terrain, *sites, averaging=averaging, workers=Workers(workers))
    if plot and len(found.sites) > 1:
        raise UsageError("--plot draws one site", "Give one place.")
    if form == "json":
        console.show_json(found.records())
    elif form == "table" and len(sites) == 1:
        show_listing(found.radial_listing(), form)
        console.show("")
        console.show_fields(found.headlines())
    else:
        with_radials = form == "csv" or radials <= _MOST_RADIALS_IN_A_TABLE
        show_listing(found.listing(with_radials=with_radials), form)
    console.warn(*terrain.findings)
    if np.isnan(found.haat_m).all():
        raise DataError("\n".join(found.warnings), code="no-height")
    console.warn(*found.findings)
    if plot:
        from pipelines.views.haat_plot import plot_haat

        plot_haat(found, plot, overwrite=overwrite)
