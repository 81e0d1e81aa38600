"""`terrain scan`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from flows.cli import console
from flows.cli.options import JsonOption, OverwriteOption
from terrain_io.support.default_unit import DEFAULT_UNIT

_CLICKS_LISTED = 5


def _file(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def command(
    context: typer.Context,
    image: Annotated[Path, typer.Argument(metavar="IMAGE", help="A TIFF, PNG, JPEG or GIF scan.")],
    interval: Annotated[
        float | None,
        typer.Option(metavar="N", help="The contour interval. [default: read from the margin]"),
    ] = None,
    output: Annotated[Path | None, _file("TIF", "The DEM to write.", "--output", "-o")] = None,
    resolution: Annotated[
        float | None, typer.Option(metavar="M", help="The DEM's cell size, in metres.")
    ] = None,
    unit: Annotated[
        Literal["m", "ft"],
        typer.Option(
            help="Of the interval and the labels, unless their heading or the margin says."
        ),
    ] = "m",
    gcps: Annotated[Path | None, _file("POINTS", "Control points: QGIS .points, or CSV.")] = None,
    gcp_crs: Annotated[
        str | None, typer.Option(metavar="CRS", help="The CRS of the control points or world file.")
    ] = None,
    labels: Annotated[
        Path | None, _file("CSV", "Clicks: col,row,elevation or x,y,elevation.")
    ] = None,
    guide: Annotated[
        list[Path] | None, _file("DEM", "A coarse DEM, or a folder, glob or zip. May be repeated.")
    ] = None,
    edits: Annotated[Path | None, _file("CSV", "Places to erase, and ends to join.")] = None,
    mask: Annotated[Path | None, _file("CSV", "The corners of the map area, in order.")] = None,
    whole_image: Annotated[
        bool, typer.Option("--whole-image", help="Mask nothing, not even outside the corners.")
    ] = False,
    colour: Annotated[
        str | None,
        typer.Option("--colour", "--color", metavar="RGB", help="The contours' ink, as #a0522d."),
    ] = None,
    index_every: Annotated[
        int | None,
        typer.Option(metavar="N", help="Every Nth line is heavy; 1 if none is. [default: found]"),
    ] = None,
    method: Annotated[
        Literal["smooth", "tin", "planes"], typer.Option(help="How to fill in between the lines.")
    ] = "smooth",
    lines: Annotated[Path | None, _file("GPKG", "Write the lines, as .gpkg or .geojson.")] = None,
    overlay: Annotated[Path | None, _file("PNG", "Draw the lines, coloured by state.")] = None,
    fit: Annotated[
        Literal["auto", "affine", "projective", "spline"],
        typer.Option(help="To the control points: projective for a photograph, spline for folds."),
    ] = "auto",
    read_heights: Annotated[bool, typer.Option(help="Read the heights printed on the map.")] = True,
    keep_doubtful: Annotated[
        bool, typer.Option("--keep-doubtful", help="Do not leave doubtful ground void.")
    ] = False,
    as_json: JsonOption = False,
    overwrite: OverwriteOption = False,
) -> None:
    """Make a DEM from a scanned contour map.

    The heights come from those printed on it, a few clicks or a coarse guide, and the margin gives
    what you do not. Beside sheet.tif, the files sheet.points, sheet.labels.csv, sheet.edits.csv,
    sheet.mask.csv and sheet.settings.csv are read without being named.

    \b
    Example:
      terrain scan sample/scan/sheet.png --interval 20 --resolution 25 -o dem.tif
      terrain scan quad.jpg --resolution 30 -o dem.tif
      terrain scan quad.jpg --guide n47.dt0 --interval 40 --unit ft --overlay check.png
    """
    from pipelines.contours.scan import ScanFiles, convert_scan
    from pipelines.contours.scan.report import summary

    source = context.get_parameter_source("unit")
    scan = convert_scan(
        ScanFiles.beside(image, gcps=gcps, labels=labels, edits=edits, mask=mask),
        output,
        interval=interval,
        resolution_m=resolution,
        unit=unit if source and source.name != "DEFAULT" else DEFAULT_UNIT,
        guides=guide or (),
        gcp_crs=gcp_crs,
        colour=colour,
        whole_image=whole_image,
        index_every=index_every,
        method=method,
        lines=lines,
        overlay=overlay,
        overwrite=overwrite,
        fit=fit,
        read_heights=read_heights,
        keep_doubtful=keep_doubtful,
    )
    report = summary(scan)
    console.warn(*scan.findings)
    if as_json:
        console.show_json(report)
    else:
        console.show_fields(_fields(report))


def _fields(report: dict[str, Any]) -> list[tuple[str, str]]:
    def at(entry: dict[str, Any]) -> str:
        return f"column {entry['col']:.0f}, row {entry['row']:.0f}"

    fields = [
        *_outcome(report),
        ("Lines", ", ".join(f"{count} {state}" for state, count in report["lines"].items())),
        ("Settled", f"{report['settled_share']:.1%} of their length"),
    ]
    if step := report["index_step"]:
        fields.append(("Index lines", f"one in {step}"))
    if placement := report["georeference"]:
        fields.append(("Pixel", f"{placement['pixel_m']:.2f} m"))
        fields += [
            ("Residual", f"{point['residual_m']:.1f} m at {at(point)}")
            for point in placement["control_points"]
        ]
    return fields + [
        ("Click next", f"{at(click)}: settles {click['settles']}, {click['share']:.2%} by length")
        for click in report["next_clicks"][:_CLICKS_LISTED]
    ]


def _outcome(report: dict[str, Any]) -> list[tuple[str, str]]:
    fields = []
    if dem := report["dem"]:
        heights = f"{dem['lowest_m']:.0f} to {dem['highest_m']:.0f} m"
        fields.append(
            ("Wrote", f"{dem['path']}: {heights}, on {dem['land_share']:.1%} of the land")
        )
    error_m = report["expected_error_m"]
    expected = f", with an error of about {error_m:.0f} m to expect" if error_m else ""
    fields.append(("Quality", report["quality"] + expected))
    fields.append(("Interval", f"{report['interval']:g} {report['unit']}"))
    fields += [("Checked", words) for words in report["evidence"]]
    fields += [("Margin", words) for words in report["margin"]]
    fields += [
        ("Ink", f"{ink['name']}, {ink['colour']}") for ink in report["inks"] if ink["is_contours"]
    ]
    if kinds := [number["kind"] for number in report["numbers"]]:
        counts = f"{kinds.count('label')} along the lines, {kinds.count('spot')} in black"
        fields.append(("Numbers read", counts))
    return fields
