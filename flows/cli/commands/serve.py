"""The `terrain serve` command."""

import time
from pathlib import Path
from typing import Annotated, Literal

import typer

from flows.cli import console, options
from terrain_io.support.errors import UsageError
from terrain_io.support.findings import Finding


def command(
    path: Annotated[
        Path, typer.Argument(metavar="DB_OR_SCAN", help="A data base, a DEM or a scanned map.")
    ],
    port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65535,
            metavar="N",
            help="The port to listen on, or 0 for any free port. [default: 8750, or any free port]",
        ),
    ] = None,
    host: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS",
            help="The address to listen on. There is no login, so anyone who can reach it"
            " can use the page.",
        ),
    ] = "127.0.0.1",
    kind: Annotated[
        Literal["scan", "terrain"] | None,
        typer.Option(
            "--as",
            help="Treat the file as a scan or as terrain, if a TIFF is taken for the wrong one.",
        ),
    ] = None,
    crs: Annotated[
        str | None,
        typer.Option(
            "--crs",
            "--gcp-crs",
            metavar="CRS",
            help="The coordinate reference system of a DEM, or of a scan's control points.",
        ),
    ] = None,
    unit: Annotated[
        Literal["m", "ft"] | None, typer.Option(help="The unit of the heights of a DEM or a scan.")
    ] = None,
    nodata: options.NodataOption = None,
    variable: options.VariableOption = None,
    interval: Annotated[
        float | None,
        typer.Option(metavar="N", help="For a scan: the contour interval, in the unit of --unit."),
    ] = None,
    guide: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="DEM", help="For a scan: a coarse DEM of the same ground. It may be repeated."
        ),
    ] = None,
    gcps: Annotated[
        Path | None,
        typer.Option(metavar="POINTS", help="For a scan: the file of its ground control points."),
    ] = None,
    labels: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV", help="For a scan: the CSV file of heights at points on its contours."
        ),
    ] = None,
    edits: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="For a scan: the CSV file of edits to its traced lines."),
    ] = None,
    mask: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV", help="For a scan: the CSV file of the corners of its map area."
        ),
    ] = None,
    whole_image: Annotated[
        bool,
        typer.Option("--whole-image", help="For a scan: trace the whole image, with its margin."),
    ] = False,
    index_every: Annotated[
        int | None,
        typer.Option(
            min=1, max=20, metavar="N", help="For a scan: every Nth contour is a heavy index line."
        ),
    ] = None,
    colour: Annotated[
        str | None,
        typer.Option(
            "--colour",
            "--color",
            metavar="RGB",
            help="For a scan: the colour of the contours' ink, such as #a0522d.",
        ),
    ] = None,
    fit: Annotated[
        options.FitName | None,
        typer.Option(help="For a scan: the transformation to fit to its control points."),
    ] = None,
) -> None:
    """Label a scan, or explore a data base or a DEM, in the browser.

    Changes to a scan are saved at once, to the files that `terrain scan` and a recipe read.

    \b
    Example:
      terrain serve sample/db
      terrain serve sample/scan/sheet.png --interval 20 --port 8000
    """
    from flows.web.app import is_loopback
    from flows.web.server import address_of, listen, serving
    from terrain_io.exchange.images import is_scan

    has_scan_option = interval is not None or any(
        [guide, gcps, labels, edits, mask, whole_image, index_every, colour, fit]
    )
    has_dem_option = nodata is not None or variable is not None
    if kind == "scan" and has_dem_option:
        raise UsageError("--nodata and --variable are for a DEM, not a scan", "Leave them out.")
    if kind == "scan" or (kind is None and not has_dem_option and is_scan(path)):
        from flows.web.scan_app import scan_app
        from pipelines.contours.scan import ScanFiles
        from terrain_io.typed.scan_settings import ScanSettings

        files = ScanFiles.beside(path, gcps=gcps, labels=labels, edits=edits, mask=mask)
        settings = ScanSettings(
            interval=interval,
            unit=unit,
            guides=tuple(guide or ()),
            gcp_crs=crs,
            colour=colour,
            whole_image=whole_image,
            index_every=index_every,
            fit=fit,
        )
        app = scan_app(files, settings, host)
    elif has_scan_option:
        remedy = "Leave out the options that are for a scan, or add --as scan."
        raise UsageError("is not taken for a scan", remedy, path=path)
    else:
        from flows.web.terrain_app import terrain_app

        app = terrain_app(path, crs, unit, host, nodata=nodata, variable=variable)
    with listen(host, port) as listener, serving(app, listener) as server:
        if not is_loopback(host):
            console.warn(
                Finding.warning(
                    "open-to-network",
                    "anyone who can reach this address can use the page, and save changes",
                )
            )
        console.show(address_of(listener))
        console.note("Open that address in a browser. Ctrl+C stops the server.")
        while server.is_alive():
            time.sleep(1)  # On Windows, Ctrl+C cannot interrupt Thread.join.
