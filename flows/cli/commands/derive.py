"""`terrain derive`"""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli.console import progress_bar, show_fields, warn
from flows.cli.options import BoundsOption, CentreOption, CornerOption, OverwriteOption, SizeOption
from flows.cli.queries import (
    CrsOption,
    NodataOption,
    TerrainArgument,
    UnitOption,
    VariableOption,
    opener,
)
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

Output = Annotated[Path, typer.Option("--output", "-o", metavar="TIF", help="The file to write.")]


@command.command()
def slope(
    terrain: TerrainArgument,
    output: Output,
    measure: Annotated[Measure, typer.Option(help="The slope's unit.")] = "degrees",
    centre: CentreOption = None,
    corner: CornerOption = None,
    size_km: SizeOption = None,
    bounds: BoundsOption = None,
    crs: CrsOption = None,
    unit: UnitOption = None,
    nodata: NodataOption = None,
    variable: VariableOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """The steepest slope at each post, from its eight neighbours.

    \b
    Example:
      terrain derive slope sample/db --measure percent -o slope.tif
    """
    area = derive.Area(centre, corner, size_km, bounds)
    _write(
        partial(derive.slope, area=area, measure=measure),
        opener(terrain, crs, unit, nodata, variable),
        output,
        overwrite,
    )


@command.command()
def aspect(
    terrain: TerrainArgument,
    output: Output,
    north: Annotated[
        North | None, typer.Option(help="Which north. [default: grid; true if too wide for UTM]")
    ] = None,
    centre: CentreOption = None,
    corner: CornerOption = None,
    size_km: SizeOption = None,
    bounds: BoundsOption = None,
    crs: CrsOption = None,
    unit: UnitOption = None,
    nodata: NodataOption = None,
    variable: VariableOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """The downhill azimuth at each post, in degrees. Level ground has none.

    \b
    Example:
      terrain derive aspect sample/db --north true -o aspect.tif
    """
    area = derive.Area(centre, corner, size_km, bounds)
    _write(
        partial(derive.aspect, area=area, north=north),
        opener(terrain, crs, unit, nodata, variable),
        output,
        overwrite,
    )


@command.command()
def smooth(
    terrain: TerrainArgument,
    output: Output,
    method: Annotated[
        Smoother, typer.Option(help="One of three filters, or a local polynomial.")
    ] = "cross",
    centre: CentreOption = None,
    corner: CornerOption = None,
    size_km: SizeOption = None,
    bounds: BoundsOption = None,
    crs: CrsOption = None,
    unit: UnitOption = None,
    nodata: NodataOption = None,
    variable: VariableOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Smoothed heights.

    \b
    Example:
      terrain derive smooth sample/rasters/jacksboro.tif --method cubic -o smooth.tif
    """
    area = derive.Area(centre, corner, size_km, bounds)
    _write(
        partial(derive.smooth, area=area, method=method),
        opener(terrain, crs, unit, nodata, variable),
        output,
        overwrite,
    )


@command.command()
def trend(
    terrain: TerrainArgument,
    output: Output,
    order: Annotated[int, typer.Option(metavar="N", help="From 0 to 4.")] = 2,
    residual: Annotated[
        bool, typer.Option("--residual", help="Write the ground less the trend.")
    ] = False,
    centre: CentreOption = None,
    corner: CornerOption = None,
    size_km: SizeOption = None,
    bounds: BoundsOption = None,
    crs: CrsOption = None,
    unit: UnitOption = None,
    nodata: NodataOption = None,
    variable: VariableOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """One polynomial, fitted to all the heights by least squares.

    \b
    Example:
      terrain derive trend sample/db --centre 49.6,-123.2 --size-km 60 --order 4 -o trend.tif
    """
    area = derive.Area(centre, corner, size_km, bounds)
    _write(
        partial(derive.trend, area=area, order=order, residual=residual),
        opener(terrain, crs, unit, nodata, variable),
        output,
        overwrite,
    )


def _write(
    make: Callable[["Terrain"], "derive.Derived"],
    open_it: Callable[[], "Terrain"],
    output: Path,
    overwrite: bool,
) -> None:
    from pipelines.analysis.area import describe_crs, is_wide
    from pipelines.runtime.arguments import check_geotiff_outputs

    with open_it() as terrain, progress_bar() as progress:
        check_geotiff_outputs(output, overwrite=overwrite, inputs=terrain.files)
        derived = make(terrain)
        summary = derived.write(output, overwrite=overwrite, progress=progress)
        warn(*terrain.findings)
    grid = derived.grid
    if is_wide(grid):
        cause = "the area is too wide for UTM, so its heights were resampled; --bounds takes a part"
        warn(Finding.warning("resampled", cause))
    posts = f"{grid.shape[1]} by {grid.shape[0]} posts, {grid.spacing_m:g} m apart"
    show_fields(
        [
            ("Wrote", str(output)),
            ("Grid", f"{posts}, on {describe_crs(grid)}"),
            ("Known", f"{summary.count / math.prod(grid.shape):.1%}"),
            (
                derived.name.capitalize(),
                f"{summary.least:.2f} to {summary.most:.2f} ({derived.unit})",
            ),
            *(
                (name.replace("_m", " (m)").replace("_", " ").capitalize(), text)
                for name, text in derived.notes.items()
            ),
        ]
    )
