"""`terrain grid`"""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli.console import show_fields, warn
from flows.cli.options import OverwriteOption
from pipelines.choices import Method


def command(
    contours: Annotated[
        list[Path],
        typer.Argument(
            metavar="CONTOURS...",
            help="Vector files or zips. Lines are contours, points spot heights, polygons lakes.",
        ),
    ],
    resolution: Annotated[float, typer.Option(metavar="M", help="The cells' size, in metres.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="TIF", help="The GeoTIFF to write.")
    ],
    field: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="The field of heights, or z for 3D shapes. Repeat it if the files differ. "
            "[default: a usual name, else z]",
        ),
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option(metavar="m|ft", help="The heights' unit. [default: as stated, else m]"),
    ] = None,
    interval: Annotated[
        float | None,
        typer.Option(metavar="N", help="The interval, in the heights' unit. [default: found]"),
    ] = None,
    crs: Annotated[
        str | None, typer.Option("--crs", metavar="CRS", help="Override the files' own CRS.")
    ] = None,
    layer: Annotated[
        str | None, typer.Option(metavar="NAME", help="Read one layer. [default: all with heights]")
    ] = None,
    outline: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Fill these polygons, and nothing else.")
    ] = None,
    method: Annotated[Method, typer.Option(help="How to interpolate.")] = "smooth",
    trust_labels: Annotated[
        bool, typer.Option("--trust-labels", help="Keep lines that their neighbours contradict.")
    ] = False,
    track_check: Annotated[
        Path | None,
        typer.Option(metavar="TIF", help="Map where north-south and west-east tracks disagree."),
    ] = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Make a DEM from vector contours, spot heights and lakes.

    \b
    Example:
      terrain grid sample/contours/jacksboro.geojson --field elevation --resolution 25 -o dem.tif
    """
    import numpy as np

    from pipelines.contours import grid_contours

    dem = grid_contours(
        contours,
        output,
        resolution,
        field=field,
        unit=unit,
        interval=interval,
        crs=crs,
        layer=layer,
        outline=outline,
        method=method,
        trust_labels=trust_labels,
        track_check=track_check,
        overwrite=overwrite,
    )
    warn(*dem.findings)
    rows, columns = dem.heights_m.shape
    show_fields(
        [
            *(("Read", origin) for origin in dem.read_from),
            ("Wrote", str(output)),
            (
                "Cells",
                f"{columns} by {rows}, {np.isfinite(dem.heights_m).mean():.1%} known",
            ),
            ("Heights", f"{np.nanmin(dem.heights_m):.1f} to {np.nanmax(dem.heights_m):.1f} m"),
            ("Interval", f"{dem.interval_m:g} m"),
        ]
    )
