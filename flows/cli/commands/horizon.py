"""terrain horizon"""

from typing import Annotated

import typer

from flows.cli import console, queries
from flows.cli.listings import show_listing
from flows.cli.options import OverwriteOption
from flows.cli.queries import TableFormat
from terrain_io.support.errors import UsageError

SETTINGS = queries.SETTINGS


def command(
    terrain_path: queries.TerrainArgument,
    words: queries.PlacesArgument = None,
    height: queries.HeightOption = 10,
    k: queries.KOption = "4/3",
    range_km: queries.RangeOption = 100,
    azimuth_step: Annotated[float, typer.Option(metavar="DEG", help="The angle between rays.")] = 1,
    step: Annotated[
        float | None,
        typer.Option(metavar="M", help="The step along a ray. [default: the terrain's spacing]"),
    ] = None,
    points: queries.PointsOption = None,
    site_elevation: queries.SiteElevationOption = None,
    clutter: queries.ClutterOption = False,
    clutter_height: queries.ClutterHeightOption = None,
    form: queries.FormatOption = TableFormat.TABLE,
    plot: queries.PlotOption = None,
    overwrite: OverwriteOption = False,
    crs: queries.CrsOption = None,
    unit: queries.UnitOption = None,
    nodata: queries.NodataOption = None,
    variable: queries.VariableOption = None,
) -> None:
    """Give the angle and distance of the horizon all round a site.

    \b
    Example:
      terrain horizon sample/db 49.3,-123.1 --height 30 --plot horizon.png
    """
    from pipelines.analysis.horizons import horizon
    from pipelines.views.terminal_plot import horizon_text

    terrain, places = queries.open_with_places(terrain_path, words, crs, unit, nodata, variable)
    if not points:
        queries.expect_places(places, [1], "one site")
    sites = queries.sites(terrain, places, points, height, site_elevation)
    if len(sites) > 1:
        raise UsageError(
            f"has {len(sites):,} sites, and a horizon has one", "Keep one row.", path=points
        )
    queries.check_plot(plot, overwrite, [*terrain.files, str(points)] if points else terrain.files)
    found = horizon(
        terrain,
        sites[0],
        k=k,
        range_km=range_km,
        azimuth_step_deg=azimuth_step,
        step_m=step,
        clutter=queries.clutter(clutter, clutter_height),
    )
    show_listing(found.listing(), form)
    if form == "table":
        console.show(f"\n{horizon_text(found, queries.screen())}\n")
        console.show_fields(found.headlines())
    else:
        for label, text in found.remarks:
            console.note(f"{label}: {text}")
    console.warn(*found.findings, *terrain.findings)
    if plot:
        from pipelines.views.plots import plot_horizon

        plot_horizon(found, plot, overwrite=overwrite)
