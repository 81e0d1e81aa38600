"""The `terrain derive` command."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli import console, options, queries
from pipelines.analysis import derive
from pipelines.choices import Measure, North, Smoother
from terrain_io.support.findings import Finding

if TYPE_CHECKING:
    from terrain_io.terrain import Terrain

command = typer.Typer(
    no_args_is_help=True,
    help="""Compute slope, aspect, smoothing or a trend, as a GeoTIFF.

    \b
    Example:
      terrain derive slope sample/db -o slope.tif
    """,
)

OutputOption = Annotated[
    Path, typer.Option("--output", "-o", metavar="TIF", help="The GeoTIFF to write.")
]


@command.command()
def slope(
    terrain_path: options.TerrainArgument,
    output: OutputOption,
    measure: Annotated[
        Measure,
        typer.Option(help="The unit of the slope. A gradient is the rise divided by the run."),
    ] = "degrees",
    centre: options.CentreOption = None,
    corner: options.CornerOption = None,
    size_km: options.SizeOption = None,
    bounds: options.BoundsOption = None,
    crs: options.CrsOption = None,
    unit: options.UnitOption = None,
    nodata: options.NodataOption = None,
    variable: options.VariableOption = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Compute the steepest slope at each post.

    A post is unknown if any of its eight neighbours is.

    \b
    Example:
      terrain derive slope sample/db --measure percent -o slope.tif
    """
    area = derive.Area(centre, corner, size_km, bounds)
    with queries.open_terrain(terrain_path, crs, unit, nodata, variable) as terrain:
        _write(partial(derive.slope, area=area, measure=measure), terrain, output, overwrite)


@command.command()
def aspect(
    terrain_path: options.TerrainArgument,
    output: OutputOption,
    north: Annotated[
        North | None,
        typer.Option(
            help="The north from which azimuths are measured. [default: grid, or true if the"
            " area is too wide for UTM]"
        ),
    ] = None,
    centre: options.CentreOption = None,
    corner: options.CornerOption = None,
    size_km: options.SizeOption = None,
    bounds: options.BoundsOption = None,
    crs: options.CrsOption = None,
    unit: options.UnitOption = None,
    nodata: options.NodataOption = None,
    variable: options.VariableOption = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Compute the downhill azimuth at each post, in degrees.

    Level ground has none.

    \b
    Example:
      terrain derive aspect sample/db --north true -o aspect.tif
    """
    area = derive.Area(centre, corner, size_km, bounds)
    with queries.open_terrain(terrain_path, crs, unit, nodata, variable) as terrain:
        _write(partial(derive.aspect, area=area, north=north), terrain, output, overwrite)


@command.command()
def smooth(
    terrain_path: options.TerrainArgument,
    output: OutputOption,
    method: Annotated[
        Smoother,
        typer.Option(
            help="The smoother. The cross, binomial and diamond methods are filters, and"
            " quadratic and cubic fit a local polynomial."
        ),
    ] = "cross",
    centre: options.CentreOption = None,
    corner: options.CornerOption = None,
    size_km: options.SizeOption = None,
    bounds: options.BoundsOption = None,
    crs: options.CrsOption = None,
    unit: options.UnitOption = None,
    nodata: options.NodataOption = None,
    variable: options.VariableOption = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Smooth the heights, and write them in metres.

    \b
    Example:
      terrain derive smooth sample/rasters/jacksboro.tif --method cubic -o smooth.tif
    """
    area = derive.Area(centre, corner, size_km, bounds)
    with queries.open_terrain(terrain_path, crs, unit, nodata, variable) as terrain:
        _write(partial(derive.smooth, area=area, method=method), terrain, output, overwrite)


@command.command()
def trend(
    terrain_path: options.TerrainArgument,
    output: OutputOption,
    order: Annotated[
        int, typer.Option(metavar="N", help="The order of the polynomial, from 0 to 4.")
    ] = 2,
    residual: Annotated[
        bool,
        typer.Option("--residual", help="Write the ground's height minus the trend, in metres."),
    ] = False,
    centre: options.CentreOption = None,
    corner: options.CornerOption = None,
    size_km: options.SizeOption = None,
    bounds: options.BoundsOption = None,
    crs: options.CrsOption = None,
    unit: options.UnitOption = None,
    nodata: options.NodataOption = None,
    variable: options.VariableOption = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Fit one polynomial to all the heights, by least squares.

    \b
    Example:
      terrain derive trend sample/db --centre 49.6,-123.2 --size-km 60 --order 4 -o trend.tif
    """
    area = derive.Area(centre, corner, size_km, bounds)
    with queries.open_terrain(terrain_path, crs, unit, nodata, variable) as terrain:
        compute = partial(derive.trend, area=area, order=order, residual=residual)
        _write(compute, terrain, output, overwrite)


def _write(
    compute: Callable[["Terrain"], "derive.Derived"],
    terrain: "Terrain",
    output: Path,
    overwrite: bool,
) -> None:
    """Check the output's path, and only then compute the raster, write it and describe it."""
    from pipelines.analysis.area import describe_crs, is_wide
    from pipelines.runtime.arguments import check_geotiff_outputs

    check_geotiff_outputs(output, overwrite=overwrite, inputs=terrain.files)
    with console.progress_bar() as progress:
        derived = compute(terrain)
        summary = derived.write(output, overwrite=overwrite, progress=progress)
    console.warn(*terrain.findings)
    grid = derived.grid
    if is_wide(grid):
        cause = "the area is too wide for UTM, so its heights were resampled; --bounds takes a part"
        console.warn(Finding.warning("resampled", cause))
    posts = f"{grid.shape[1]} by {grid.shape[0]} posts, {grid.spacing_m:g} m apart"
    value_range = f"{summary.least:.2f} to {summary.most:.2f} ({derived.unit})"
    fields = [
        ("Wrote", str(output)),
        ("Grid", f"{posts}, on {describe_crs(grid)}"),
        ("Known", f"{summary.count / math.prod(grid.shape):.1%}"),
        (derived.name.capitalize(), value_range),
    ]
    for name, text in derived.notes.items():
        fields.append((name.replace("_m", " (m)").replace("_", " ").capitalize(), text))
    console.show_fields(fields)
