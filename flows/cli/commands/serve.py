"""terrain serve"""

import time
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from flows.cli import console
from flows.cli.queries import NodataOption, VariableOption
from terrain_io.support.errors import UsageError
from terrain_io.support.findings import Finding


def _for_scan(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=f"For a scan: {text}")


def command(
    path: Annotated[
        Path, typer.Argument(metavar="DB_OR_SCAN", help="A data base, a DEM or a scanned map.")
    ],
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, metavar="N", help="0 is any. [default: 8750, if free]"),
    ] = None,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Listen here. There is no login.")
    ] = "127.0.0.1",
    kind: Annotated[
        Literal["scan", "terrain"] | None,
        typer.Option("--as", help="What a TIFF is, if it is taken for the other."),
    ] = None,
    crs: Annotated[
        str | None,
        typer.Option(
            "--crs",
            "--gcp-crs",
            metavar="CRS",
            help="That of a DEM, or of a scan's control points.",
        ),
    ] = None,
    unit: Annotated[
        Literal["m", "ft"] | None, typer.Option(help="The unit of a DEM's or a scan's heights.")
    ] = None,
    nodata: NodataOption = None,
    variable: VariableOption = None,
    interval: Annotated[float | None, _for_scan("N", "the contour interval.")] = None,
    guide: Annotated[list[Path] | None, _for_scan("DEM", "a coarse DEM. May be repeated.")] = None,
    gcps: Annotated[Path | None, _for_scan("POINTS", "its control points.")] = None,
    labels: Annotated[Path | None, _for_scan("CSV", "its labels.")] = None,
    edits: Annotated[Path | None, _for_scan("CSV", "its repairs.")] = None,
    mask: Annotated[Path | None, _for_scan("CSV", "the corners of its map area.")] = None,
    whole_image: Annotated[
        bool, typer.Option("--whole-image", help="For a scan: mask nothing.")
    ] = False,
    index_every: Annotated[
        int | None,
        typer.Option(min=1, max=20, metavar="N", help="For a scan: every Nth line is heavy."),
    ] = None,
    colour: Annotated[
        str | None, _for_scan("RGB", "the contours' ink, as #a0522d.", "--colour", "--color")
    ] = None,
    fit: Annotated[
        Literal["auto", "affine", "projective", "spline"] | None,
        typer.Option(help="For a scan: the fit to its control points."),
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
            time.sleep(1)  # on Windows, Ctrl+C cannot break a join
