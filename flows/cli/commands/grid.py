"""The `terrain grid` command."""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli import console, options
from pipelines.choices import Method


def command(
    contours: Annotated[
        list[Path],
        typer.Argument(
            metavar="CONTOURS...",
            help="Vector files, or zips of them. Lines are read as contours, points as spot"
            " heights and polygons as lakes.",
        ),
    ],
    resolution: Annotated[float, typer.Option(metavar="M", help="The DEM's cell size, in metres.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="TIF", help="The GeoTIFF to write.")
    ],
    field: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="The field that holds the heights, or z for 3D shapes. Repeat it if the"
            " files differ. [default: a field with a usual name, or else z]",
        ),
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option(
            metavar="m|ft",
            help="The unit of the heights, m or ft. [default: what the files state, or else m]",
        ),
    ] = None,
    interval: Annotated[
        float | None,
        typer.Option(
            metavar="N",
            help="The contour interval, in the unit of the heights. [default: found from the"
            " lines]",
        ),
    ] = None,
    crs: Annotated[
        str | None,
        typer.Option(
            "--crs",
            metavar="CRS",
            help="The coordinate reference system, in place of what the files say.",
        ),
    ] = None,
    layer: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Read only the layer with this name. [default: every layer that has heights]",
        ),
    ] = None,
    outline: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Give heights only inside the polygons of this vector file."
        ),
    ] = None,
    method: Annotated[
        Method, typer.Option(help="The method of interpolation between the contours.")
    ] = "smooth",
    trust_labels: Annotated[
        bool,
        typer.Option(
            "--trust-labels", help="Keep a contour even if its neighbours contradict its height."
        ),
    ] = False,
    track_check: Annotated[
        Path | None,
        typer.Option(
            metavar="TIF",
            help="Also write this GeoTIFF, which shows where north-south and west-east"
            " tracks across the contours disagree, as they do at a gap.",
        ),
    ] = None,
    overwrite: options.OverwriteOption = False,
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
    console.warn(*dem.findings)
    rows, columns = dem.heights_m.shape
    console.show_fields(
        [
            *(("Read", origin) for origin in dem.read_from),
            ("Wrote", str(output)),
            ("Cells", f"{columns} by {rows}, {np.isfinite(dem.heights_m).mean():.1%} known"),
            ("Heights", f"{np.nanmin(dem.heights_m):.1f} to {np.nanmax(dem.heights_m):.1f} m"),
            ("Interval", f"{dem.interval_m:g} m"),
        ]
    )
