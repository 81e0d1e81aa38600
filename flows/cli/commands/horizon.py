"""The `terrain horizon` command."""

from typing import Annotated

import typer

from flows.cli import console, options, queries
from flows.cli.listings import show_listing
from terrain_io.support.errors import UsageError

CONTEXT_SETTINGS = options.ALLOW_NEGATIVE_PLACES


def command(
    terrain_path: options.TerrainArgument,
    place_words: options.PlacesArgument = None,
    height: options.HeightOption = 10,
    k: options.KOption = "4/3",
    range_km: options.RangeOption = 100,
    azimuth_step: Annotated[
        float, typer.Option(metavar="DEG", help="The angle between rays, in degrees.")
    ] = 1,
    step: Annotated[
        float | None,
        typer.Option(
            metavar="M", help="The step along each ray, in metres. [default: the terrain's spacing]"
        ),
    ] = None,
    points: options.PointsOption = None,
    site_elevation: options.SiteElevationOption = None,
    clutter: options.ClutterOption = False,
    clutter_height: options.ClutterHeightOption = None,
    form: options.FormatOption = "table",
    plot: options.PlotOption = None,
    overwrite: options.OverwriteOption = False,
    crs: options.CrsOption = None,
    unit: options.UnitOption = None,
    nodata: options.NodataOption = None,
    variable: options.VariableOption = None,
) -> None:
    """Give the angle and distance of the horizon all round a site.

    \b
    Example:
      terrain horizon sample/db 49.3,-123.1 --height 30 --plot horizon.png
    """
    from pipelines.analysis.horizons import horizon
    from pipelines.views.terminal_plot import horizon_text

    terrain, places = queries.open_with_places(
        terrain_path, place_words, crs, unit, nodata, variable
    )
    if not points:
        queries.expect_places(places, [1], "one site")
    sites = queries.gather_sites(terrain, places, points, height, site_elevation)
    if len(sites) > 1:
        raise UsageError(
            f"has {len(sites):,} sites, and a horizon has one", "Keep one row.", path=points
        )
    queries.check_plot(plot, overwrite, queries.input_files(terrain, points))
    result = horizon(
        terrain,
        sites[0],
        k=k,
        range_km=range_km,
        azimuth_step_deg=azimuth_step,
        step_m=step,
        clutter=queries.parse_clutter(clutter, clutter_height),
    )
    show_listing(result.listing(), form)
    if form == "table":
        console.show(f"\n{horizon_text(result, queries.terminal_screen())}\n")
        console.show_fields(result.headlines())
    else:
        for label, text in result.remarks:
            console.note(f"{label}: {text}")
    console.warn(*result.findings, *terrain.findings)
    if plot:
        from pipelines.views import plot_horizon

        plot_horizon(result, plot, overwrite=overwrite)
