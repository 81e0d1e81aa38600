"""terrain profile"""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli import console, queries
from flows.cli.listings import show_listing
from flows.cli.options import OverwriteOption
from pipelines.choices import Polarisation
from terrain_io.support.errors import UsageError
from terrain_io.support.findings import Finding, findings_json

if TYPE_CHECKING:
    from pipelines.analysis.paths import Link, RadioPath
    from pipelines.analysis.profiles import Profile
    from terrain_io.geo.places import Place
    from terrain_io.terrain import Terrain

SETTINGS = queries.SETTINGS

_MAX_PATHS_WARNED_OF = 5
_TABLE_COLUMNS = (
    "path",
    "length_km",
    "azimuth_deg",
    "covered_pct",
    "tx_height_m",
    "rx_height_m",
    "line_of_sight",
    "worst_clearance_m",
    "worst_fresnel_ratio",
    "effective_height_m",
    "roughness_m",
)


class ProfileFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    PFL = "pfl"
    SG3 = "sg3"


def command(
    terrain_path: queries.TerrainArgument,
    words: queries.PlacesArgument = None,
    tx_height: Annotated[
        float,
        typer.Option(
            "--tx-height",
            "--height",
            metavar="M",
            help="The first antenna's height above the ground.",
        ),
    ] = 10,
    rx_height: Annotated[
        float, typer.Option("--rx-height", "--target-height", metavar="M", help="The second's.")
    ] = 10,
    tx_site_elevation: Annotated[
        float | None,
        typer.Option(
            "--tx-site-elevation",
            "--site-elevation",
            metavar="M",
            help="The first site's true ground height above sea level.",
        ),
    ] = None,
    rx_site_elevation: Annotated[
        float | None,
        typer.Option(
            "--rx-site-elevation", "--target-elevation", metavar="M", help="The second's."
        ),
    ] = None,
    clutter: queries.ClutterOption = False,
    clutter_height: queries.ClutterHeightOption = None,
    k: queries.KOption = "4/3",
    flat: Annotated[
        bool, typer.Option("--flat", help="A flat earth: the same as --k flat.")
    ] = False,
    frequency: Annotated[
        float | None, typer.Option(metavar="MHZ", help="Add the first Fresnel zone.")
    ] = None,
    step: Annotated[float, typer.Option(metavar="M", help="Take equal steps near this.")] = 500,
    table: Annotated[
        Path | None,
        typer.Option(
            "--paths", metavar="FILE", help="A table of tx_lat,tx_lon,rx_lat,rx_lon; or KML, GPX."
        ),
    ] = None,
    radial_count: Annotated[
        int | None,
        typer.Option("--radials", min=1, max=36_000, metavar="N", help="N paths round one place."),
    ] = None,
    azimuths: Annotated[
        list[float] | None, typer.Option("--azimuth", metavar="DEG", help="One radial; repeatable.")
    ] = None,
    range_km: Annotated[float | None, typer.Option(metavar="KM", help="A radial's length.")] = None,
    form: Annotated[
        ProfileFormat, typer.Option("--format", help="pfl is for ITM, and sg3 for ITU-R P.1812.")
    ] = ProfileFormat.TABLE,
    polarisation: Annotated[Polarisation, typer.Option(help="For sg3.")] = "vertical",
    erp_dbw: Annotated[float, typer.Option(metavar="DBW", help="The power, for sg3.")] = 30,
    time_percent: Annotated[float, typer.Option(metavar="P", help="For sg3: 1 to 50.")] = 50,
    summary: Annotated[bool, typer.Option("--summary", help="Leave out the points.")] = False,
    folder: Annotated[
        Path | None,
        typer.Option("--folder", metavar="FOLDER", help="Write a pfl or sg3 file for each path."),
    ] = None,
    plot: queries.PlotOption = None,
    plot_limits: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="The ends of the plot's height axis, in metres."),
    ] = None,
    plot_scale: Annotated[
        float | None, typer.Option(metavar="N", help="Plot distances at 1:N. [default: to fit]")
    ] = None,
    plot_exaggeration: Annotated[
        float | None,
        typer.Option(metavar="V", help="Plot heights V times as large. [default: to fit]"),
    ] = None,
    kmz: queries.KmzOption = None,
    overwrite: OverwriteOption = False,
    crs: queries.CrsOption = None,
    unit: queries.UnitOption = None,
    nodata: queries.NodataOption = None,
    variable: queries.VariableOption = None,
) -> None:
    """Give the ground along a path, and its line of sight.

    \b
    Example:
      terrain profile sample/db 49.3,-123.1 49.2,-124.0 --tx-height 30 --frequency 450
      terrain profile sample/db 49.3,-123.1 --radials 8 --range-km 20 --format pfl
    """
    from pipelines.analysis import profiles
    from pipelines.analysis.geometry import parse_k
    from pipelines.analysis.paths import Link, paths_in_table
    from pipelines.analysis.radio_files import radio_warnings, write_radio_files
    from pipelines.analysis.sites import at_most_a_few
    from terrain_io.exchange.radio import MIN_SG3_POINTS

    terrain, places = queries.open_with_places(terrain_path, words, crs, unit, nodata, variable)
    link = Link(
        tx_height_m=tx_height,
        rx_height_m=rx_height,
        k=parse_k("flat" if flat else k),
        frequency_mhz=frequency,
        tx_site_elevation_m=tx_site_elevation,
        rx_site_elevation_m=rx_site_elevation,
        clutter=queries.clutter(clutter, clutter_height),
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
    of_table: list[Finding] = []
    paths = (
        paths_in_table(terrain, table, link, findings=of_table)
        if table
        else _paths(places, bearings, range_km, link)
    )
    console.warn(*of_table)
    is_batch = bool(table or radial_count or len(paths) > 1)
    _check_outputs(len(paths), form, folder, plot)
    inputs = [*terrain.files, str(table)] if table else terrain.files
    queries.check_plot(plot, overwrite, inputs)
    if kmz:
        from pipelines.analysis.google_earth import check_kmz_output, write_kmz

        check_kmz_output(kmz, overwrite=overwrite, inputs=inputs)
    min_steps = MIN_SG3_POINTS - 1 if form == "sg3" else 1
    found = list(profiles.profile_many(terrain, paths, step_m=step, min_steps=min_steps))
    profiles.require_ground(found, terrain)
    partial = [each for each in found if each.is_partial]
    for each in partial[:_MAX_PATHS_WARNED_OF]:
        console.warn(*profiles.coverage_warnings(each, terrain))
    if len(partial) > _MAX_PATHS_WARNED_OF:
        console.warn(
            Finding.warning(
                "partial-coverage",
                f"in all, {len(partial):,} of {len(found):,} paths are not wholly covered",
            )
        )
    console.warn(*at_most_a_few([finding for each in found for finding in each.findings]))
    console.warn(*radio_warnings(found, form), *terrain.findings)
    if folder:
        console.show(
            "\n".join(
                map(str, write_radio_files(found, folder, form, overwrite=overwrite, inputs=inputs))
            )
        )
    elif form == "json":
        documents = [_document(each, terrain, of_table, summary) for each in found]
        console.show_json(documents if is_batch else documents[0])
    else:
        _show(found, form, is_batch, summary)
    if plot:
        from pipelines.views.plots import plot_profile

        plot_profile(
            found[0],
            plot,
            overwrite=overwrite,
            limits_m=plot_limits,
            scale=plot_scale,
            exaggeration=plot_exaggeration,
        )
    if kmz:
        write_kmz(found, kmz, overwrite=overwrite)


def _paths(
    places: list["Place"], azimuths: list[float], range_km: float | None, link: "Link"
) -> list["RadioPath"]:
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


def _document(
    found: "Profile", terrain: "Terrain", of_table: list[Finding], is_summary: bool
) -> dict[str, object]:
    """Give a profile as JSON, with its own findings and those of its table and terrain."""
    from pipelines.analysis.profiles import coverage_warnings

    findings = [*of_table, *coverage_warnings(found, terrain), *found.findings, *terrain.findings]
    points = {} if is_summary else {"points": found.listing().records()}
    return {**found.summary(), **points, "findings": findings_json(findings)}


def _show(found: list["Profile"], form: str, is_batch: bool, is_summary: bool) -> None:
    from pipelines.analysis.listing import Listing
    from pipelines.analysis.radio_files import encode_radio

    if form in ("pfl", "sg3"):
        console.show("".join(encode_radio(each, form) for each in found).removesuffix("\n"))
    elif form == "table" and not is_batch:
        _show_one(found[0], is_summary)
    elif form == "table" or is_summary:
        columns = Listing.of_records([each.summary() for each in found]).columns
        if form == "table":
            columns = {
                name: columns[name] for name in _TABLE_COLUMNS if set(columns[name]) != {None}
            }
        show_listing(Listing(columns), form)
    else:
        _show_points(found, is_batch)


def _show_one(found: "Profile", is_summary: bool) -> None:
    from pipelines.views.terminal_plot import profile_text

    if not is_summary:
        show_listing(found.listing(), "table")
        console.show("")
    console.show(profile_text(found, queries.screen()) + "\n")
    console.show_fields(found.headlines())


def _show_points(found: list["Profile"], is_batch: bool) -> None:
    """Print a path at a time under one header, so that a large batch stays small in memory."""
    from pipelines.analysis.listing import Listing

    has_fresnel = any(each.path.link.frequency_mhz for each in found)
    for each in found:
        columns, count = each.listing().columns, len(each.distance_m)
        if has_fresnel:
            columns.setdefault("fresnel_m", [None] * count)
        if "clutter_m" in columns:  # last, whether or not this path has its own frequency
            columns["clutter_m"] = columns.pop("clutter_m")
        if is_batch:
            columns["path"] = [each.path.name] * count
        header, _, rows = Listing(columns).to_csv().removesuffix("\n").partition("\n")
        console.show(f"{header}\n{rows}" if each is found[0] else rows)
