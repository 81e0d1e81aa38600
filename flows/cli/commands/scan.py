"""The `terrain scan` command."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from flows.cli import console, options
from pipelines.choices import Method
from terrain_io.support.default_unit import DEFAULT_UNIT

_MAX_CLICKS_SUGGESTED = 5


def command(
    context: typer.Context,
    image: Annotated[
        Path,
        typer.Argument(metavar="IMAGE", help="The scanned map, as a TIFF, PNG, JPEG or GIF file."),
    ],
    interval: Annotated[
        float | None,
        typer.Option(
            metavar="N",
            help="The contour interval, in the unit of --unit. [default: read from the map's"
            " margin]",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="TIF", help="The GeoTIFF in which to write the DEM."
        ),
    ] = None,
    resolution: Annotated[
        float | None,
        typer.Option(metavar="M", help="The DEM's cell size, in metres. --output needs it."),
    ] = None,
    unit: Annotated[
        Literal["m", "ft"],
        typer.Option(
            help="The unit of the interval and the labels. If it is not given, the heading"
            " of the labels or the map's margin may state another."
        ),
    ] = "m",
    gcps: Annotated[
        Path | None,
        typer.Option(
            metavar="POINTS",
            help="The file of ground control points: a QGIS .points file, or a CSV file of"
            " x,y,col,row.",
        ),
    ] = None,
    gcp_crs: Annotated[
        str | None,
        typer.Option(
            metavar="CRS",
            help="The coordinate reference system of the control points or the world file.",
        ),
    ] = None,
    labels: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV",
            help="A CSV file of heights at points on the contours, as col,row,elevation or"
            " x,y,elevation.",
        ),
    ] = None,
    guide: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="DEM",
            help="A coarse DEM of the same ground, which helps to give the contours their"
            " heights. It may be a folder, a glob or a zip, and may be repeated.",
        ),
    ] = None,
    edits: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV",
            help="A CSV file of edits to the traced lines, such as places to erase and ends"
            " to join.",
        ),
    ] = None,
    mask: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV",
            help="A CSV file of the corners of the map area, in order. The rest of the image"
            " is ignored.",
        ),
    ] = None,
    whole_image: Annotated[
        bool, typer.Option("--whole-image", help="Trace the whole image, with its margin.")
    ] = False,
    colour: Annotated[
        str | None,
        typer.Option(
            "--colour",
            "--color",
            metavar="RGB",
            help="The colour of the contours' ink, such as #a0522d. [default: found from the"
            " image]",
        ),
    ] = None,
    index_every: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Every Nth contour is a heavy index line. Give 1 if none is. [default:"
            " found from the image]",
        ),
    ] = None,
    method: Annotated[
        Method,
        typer.Option(help="The method of interpolation between the contours."),
    ] = "smooth",
    lines: Annotated[
        Path | None,
        typer.Option(
            metavar="GPKG", help="Write the traced contours in this GeoPackage or GeoJSON file."
        ),
    ] = None,
    overlay: Annotated[
        Path | None,
        typer.Option(
            metavar="PNG",
            help="Write this picture of the traced contours, coloured by whether their"
            " heights are settled.",
        ),
    ] = None,
    fit: Annotated[
        options.FitName,
        typer.Option(
            help="The transformation to fit to the control points. Use projective for a"
            " photograph, and spline for a folded sheet."
        ),
    ] = "auto",
    read_heights: Annotated[
        bool, typer.Option(help="Whether to read the heights that are printed on the map.")
    ] = True,
    keep_doubtful: Annotated[
        bool,
        typer.Option(
            "--keep-doubtful",
            help="Keep the heights of doubtful ground, which is otherwise left void.",
        ),
    ] = False,
    as_json: options.JsonOption = False,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Make a DEM from a scanned contour map.

    The contours get their heights from the numbers printed on the map, from --labels or from
    --guide. An interval, unit or position that you do not give is read from the map's margin. If
    the image is sheet.tif, then sheet.points, sheet.labels.csv, sheet.edits.csv, sheet.mask.csv
    and sheet.settings.csv are read from beside it without being named.

    \b
    Example:
      terrain scan sample/scan/sheet.png --interval 20 --resolution 25 -o dem.tif
      terrain scan quad.jpg --resolution 30 -o dem.tif
      terrain scan quad.jpg --guide n47.dt0 --interval 40 --unit ft --overlay check.png
    """
    from pipelines.contours.scan import ScanFiles, convert_scan
    from pipelines.contours.scan.report import summary

    # An explicit --unit m overrides what the files state, and the default does not.
    unit_source = context.get_parameter_source("unit")
    scan = convert_scan(
        ScanFiles.beside(image, gcps=gcps, labels=labels, edits=edits, mask=mask),
        output,
        interval=interval,
        resolution_m=resolution,
        unit=unit if unit_source and unit_source.name != "DEFAULT" else DEFAULT_UNIT,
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
        console.show_fields(_report_fields(report))


def _report_fields(report: dict[str, Any]) -> list[tuple[str, str]]:
    def pixel_position(entry: dict[str, Any]) -> str:
        return f"column {entry['col']:.0f}, row {entry['row']:.0f}"

    fields = [
        *_outcome_fields(report),
        ("Lines", ", ".join(f"{count} {state}" for state, count in report["lines"].items())),
        ("Settled", f"{report['settled_share']:.1%} of their length"),
    ]
    if step := report["index_step"]:
        fields.append(("Index lines", f"one in {step}"))
    if placement := report["georeference"]:
        fields.append(("Pixel", f"{placement['pixel_m']:.2f} m"))
        fields += [
            ("Residual", f"{point['residual_m']:.1f} m at {pixel_position(point)}")
            for point in placement["control_points"]
        ]
    return fields + [
        (
            "Click next",
            f"{pixel_position(click)}: settles {click['settles']}, {click['share']:.2%} by length",
        )
        for click in report["next_clicks"][:_MAX_CLICKS_SUGGESTED]
    ]


def _outcome_fields(report: dict[str, Any]) -> list[tuple[str, str]]:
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
    fields += [("Checked", text) for text in report["evidence"]]
    fields += [("Margin", text) for text in report["margin"]]
    fields += [
        ("Ink", f"{ink['name']}, {ink['colour']}") for ink in report["inks"] if ink["is_contours"]
    ]
    if kinds := [number["kind"] for number in report["numbers"]]:
        counts = f"{kinds.count('label')} along the lines, {kinds.count('spot')} in black"
        fields.append(("Numbers read", counts))
    return fields
