"""The `terrain profile` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from flows.cli import console, options, queries
from flows.cli.listings import show_listing
from pipelines.choices import Polarisation
from terrain_io.support.errors import UsageError
from terrain_io.support.findings import Finding

if TYPE_CHECKING:
    from pipelines.analysis.paths import Link, RadioPath
    from pipelines.analysis.profiles import Profile
    from terrain_io.geo.places import Place

CONTEXT_SETTINGS = options.ALLOW_NEGATIVE_PLACES


def command(
    terrain_path: options.TerrainArgument,
    place_words: options.PlacesArgument = None,
    tx_height: Annotated[
        float,
        typer.Option(
            "--tx-height",
            "--height",
            metavar="M",
            help="The first antenna's height above the ground, in metres.",
        ),
    ] = 10,
    rx_height: Annotated[
        float,
        typer.Option(
            "--rx-height",
            "--target-height",
            metavar="M",
            help="The second antenna's height above the ground, in metres.",
        ),
    ] = 10,
    tx_site_elevation: Annotated[
        float | None,
        typer.Option(
            "--tx-site-elevation",
            "--site-elevation",
            metavar="M",
            help="The true height of the ground at the first site, in metres above sea"
            " level. [default: the terrain's height]",
        ),
    ] = None,
    rx_site_elevation: Annotated[
        float | None,
        typer.Option(
            "--rx-site-elevation",
            "--target-elevation",
            metavar="M",
            help="The true height of the ground at the second site, in metres above sea"
            " level. [default: the terrain's height]",
        ),
    ] = None,
    clutter: options.ClutterOption = False,
    clutter_height: options.ClutterHeightOption = None,
    k: options.KOption = "4/3",
    flat: Annotated[
        bool, typer.Option("--flat", help="Use a flat earth, as --k flat does.")
    ] = False,
    frequency: Annotated[
        float | None,
        typer.Option(
            metavar="MHZ", help="The frequency in MHz, for which to add the first Fresnel zone."
        ),
    ] = None,
    step: Annotated[
        float,
        typer.Option(
            metavar="M",
            help="The step along the path, in metres. It is adjusted so that all steps are equal.",
        ),
    ] = 500,
    table: Annotated[
        Path | None,
        typer.Option(
            "--paths",
            metavar="FILE",
            help="Read many paths from this table, with the columns tx_lat, tx_lon, rx_lat"
            " and rx_lon, or from this KML or GPX file.",
        ),
    ] = None,
    radial_count: Annotated[
        int | None,
        typer.Option(
            "--radials",
            min=1,
            max=36_000,
            metavar="N",
            help="Follow this many evenly spaced radials from one place.",
        ),
    ] = None,
    azimuths: Annotated[
        list[float] | None,
        typer.Option(
            "--azimuth",
            metavar="DEG",
            help="Follow a radial from one place at this azimuth, in degrees from true"
            " north. It may be repeated.",
        ),
    ] = None,
    range_km: Annotated[
        float | None, typer.Option(metavar="KM", help="The length of each radial, in kilometres.")
    ] = None,
    form: Annotated[
        Literal["table", "csv", "json", "pfl", "sg3"],
        typer.Option(
            "--format",
            help="The format of the result. The pfl format is for ITM (Longley-Rice), and"
            " sg3 is for ITU-R P.1812.",
        ),
    ] = "table",
    polarisation: Annotated[
        Polarisation, typer.Option(help="The polarisation to state in an sg3 file.")
    ] = "vertical",
    erp_dbw: Annotated[
        float,
        typer.Option(
            metavar="DBW", help="The effective radiated power to state in an sg3 file, in dBW."
        ),
    ] = 30,
    time_percent: Annotated[
        float,
        typer.Option(
            metavar="P", help="The percentage of time to state in an sg3 file, from 1 to 50."
        ),
    ] = 50,
    summary: Annotated[
        bool,
        typer.Option("--summary", help="Print only the summary of each path, without its points."),
    ] = False,
    folder: Annotated[
        Path | None,
        typer.Option(
            "--folder",
            metavar="FOLDER",
            help="Write one pfl or sg3 file for each path in this folder.",
        ),
    ] = None,
    plot: options.PlotOption = None,
    plot_limits: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="LOW HIGH",
            help="The bottom and top of the plot's height axis, in metres. [default: to fit]",
        ),
    ] = None,
    plot_scale: Annotated[
        float | None,
        typer.Option(metavar="N", help="Plot distances at a scale of 1 to N. [default: to fit]"),
    ] = None,
    plot_exaggeration: Annotated[
        float | None,
        typer.Option(
            metavar="V", help="The plot's vertical exaggeration, as a factor. [default: to fit]"
        ),
    ] = None,
    kmz: options.KmzOption = None,
    overwrite: options.OverwriteOption = False,
    crs: options.CrsOption = None,
    unit: options.UnitOption = None,
    nodata: options.NodataOption = None,
    variable: options.VariableOption = None,
) -> None:
    """Give the ground along a path, and its line of sight.

    \b
    Example:
      terrain profile sample/db 49.3,-123.1 49.2,-124.0 --tx-height 30 --frequency 450
      terrain profile sample/db 49.3,-123.1 --radials 8 --range-km 20 --format pfl
    """
    from pipelines.analysis.geometry import parse_k
    from pipelines.analysis.paths import Link, paths_in_table
    from pipelines.analysis.profile_batches import batch_warnings, profile_json
    from pipelines.analysis.profiles import profile_many, require_ground
    from pipelines.analysis.radio_files import radio_warnings, write_radio_files
    from terrain_io.exchange.radio import MIN_SG3_POINTS

    terrain, places = queries.open_with_places(
        terrain_path, place_words, crs, unit, nodata, variable
    )
    link = Link(
        tx_height_m=tx_height,
        rx_height_m=rx_height,
        k=parse_k("flat" if flat else k),
        frequency_mhz=frequency,
        tx_site_elevation_m=tx_site_elevation,
        rx_site_elevation_m=rx_site_elevation,
        clutter=queries.parse_clutter(clutter, clutter_height),
        polarisation=polarisation,
        erp_dbw=erp_dbw,
        time_percent=time_percent,
    )
    if not plot and (plot_limits, plot_scale, plot_exaggeration) != (None, None, None):
        raise UsageError("the --plot-... options describe a plot", "Add --plot PNG.")
    bearings = [360 * n / radial_count for n in range(radial_count)] if radial_count else []
    bearings += azimuths or []
    if table and (places or bearings or range_km):
        raise UsageError("--paths takes the place of places and radials", "Give one or the other.")
    table_findings: list[Finding] = []
    if table:
        paths = paths_in_table(terrain, table, link, findings=table_findings)
    else:
        paths = _paths_from_arguments(places, bearings, range_km, link)
    console.warn(*table_findings)
    is_batch = bool(table or radial_count or len(paths) > 1)
    _check_outputs(len(paths), form, folder, plot)
    inputs = queries.input_files(terrain, table)
    queries.check_plot(plot, overwrite, inputs)
    if kmz:
        from pipelines.analysis.google_earth import check_kmz_output, write_kmz

        check_kmz_output(kmz, overwrite=overwrite, inputs=inputs)
    min_steps = MIN_SG3_POINTS - 1 if form == "sg3" else 1
    profiles = list(profile_many(terrain, paths, step_m=step, min_steps=min_steps))
    require_ground(profiles, terrain)
    console.warn(*batch_warnings(profiles, terrain), *radio_warnings(profiles, form))
    console.warn(*terrain.findings)
    if folder:
        written = write_radio_files(profiles, folder, form, overwrite=overwrite, inputs=inputs)
        console.show("\n".join(map(str, written)))
    elif form == "json":
        documents = [profile_json(each, terrain, table_findings, summary) for each in profiles]
        console.show_json(documents if is_batch else documents[0])
    else:
        _show_profiles(profiles, form, is_batch, summary)
    if plot:
        from pipelines.views import plot_profile

        plot_profile(
            profiles[0],
            plot,
            overwrite=overwrite,
            limits_m=plot_limits,
            scale=plot_scale,
            exaggeration=plot_exaggeration,
        )
    if kmz:
        write_kmz(profiles, kmz, overwrite=overwrite)


def _paths_from_arguments(
    places: list["Place"], azimuths: list[float], range_km: float | None, link: "Link"
) -> list["RadioPath"]:
    """Return the one path between two places, or the radials from one place."""
    from pipelines.analysis.paths import RadioPath, radials

    if not azimuths and range_km is None:
        queries.expect_places(places, [2], "a path's two ends")
        return [RadioPath(places[0], places[1], link)]
    if not azimuths or range_km is None:
        raise UsageError("radials need --range-km, and --radials or --azimuth")
    queries.expect_places(places, [1], "one place for the radials to start from")
    return radials(places[0], azimuths, range_km, link)


def _check_outputs(count: int, form: str, folder: Path | None, plot: Path | None) -> None:
    if folder and form not in ("pfl", "sg3"):
        raise UsageError("--folder is for --format pfl or sg3")
    if count > 1 and form == "sg3" and not folder:
        raise UsageError("an SG3 file holds one path", "Name a --folder for the files.")
    if count > 1 and plot:
        raise UsageError("--plot draws one path", "Give two places, or one --azimuth.")


def _show_profiles(profiles: list["Profile"], form: str, is_batch: bool, is_summary: bool) -> None:
    from pipelines.analysis.profile_batches import points_csv, summary_listing
    from pipelines.analysis.radio_files import encode_radio
    from pipelines.views.terminal_plot import profile_text

    if form in ("pfl", "sg3"):
        console.show("".join(encode_radio(each, form) for each in profiles).removesuffix("\n"))
    elif form == "table" and not is_batch:
        if not is_summary:
            show_listing(profiles[0].listing(), form)
            console.show("")
        console.show(profile_text(profiles[0], queries.terminal_screen()) + "\n")
        console.show_fields(profiles[0].headlines())
    elif form == "table" or is_summary:
        show_listing(summary_listing(profiles, is_brief=form == "table"), form)
    else:
        for lines in points_csv(profiles, with_names=is_batch):
            console.show(lines)
