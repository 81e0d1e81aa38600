"""`terrain view`"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli.console import show_fields, warn
from flows.cli.options import BoundsOption, CentreOption, CornerOption, OverwriteOption, SizeOption
from flows.cli.queries import (
    CrsOption,
    HeightOption,
    KOption,
    NodataOption,
    TerrainArgument,
    UnitOption,
    VariableOption,
    check_plot,
    opener,
)
from pipelines import views
from pipelines.choices import DEFAULT_DPI, Colouring, Style
from terrain_io.support.errors import UsageError

if TYPE_CHECKING:
    from terrain_io.terrain import Terrain

command = typer.Typer(
    no_args_is_help=True,
    help="""Draw a map, contours, an oblique view or a perspective.

    \b
    Example:
      terrain view oblique sample/db --azimuth 30 -o block.png
    """,
)

Output = Annotated[
    Path, typer.Option("--output", "-o", metavar="PNG_OR_SVG", help="The picture; or a PDF.")
]
Sample = Annotated[int | None, typer.Option(metavar="N", help="Draw every Nth post.")]
Exaggeration = Annotated[
    float | None, typer.Option(metavar="V", help="Stretch heights. [default: to suit the ground]")
]
StyleOption = Annotated[
    Style, typer.Option(help="A lit surface, or lines with the hidden removed.")
]
Colour = Annotated[
    Colouring,
    typer.Option("--colour", "--color", help="By surface code where there is one, or by height."),
]
Grid = Annotated[bool, typer.Option(help="Rule the grid's lines, about 2 cm apart.")]
Range = Annotated[
    float | None, typer.Option(metavar="KM", help="How far to look. [default: to suit the posts]")
]
Overlay = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="Draw a vector file or a table of sites on top. Repeatable."),
]
Dpi = Annotated[int, typer.Option(metavar="N", help="Dots an inch.")]


@command.command("map")
def shaded_map(
    terrain: TerrainArgument,
    output: Output,
    centre: CentreOption = None,
    corner: CornerOption = None,
    size_km: SizeOption = None,
    bounds: BoundsOption = None,
    sample: Sample = None,
    colour: Colour = "surface",
    grid: Grid = False,
    overlay: Overlay = None,
    dpi: Dpi = DEFAULT_DPI,
    crs: CrsOption = None,
    unit: UnitOption = None,
    nodata: NodataOption = None,
    variable: VariableOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Draw shaded relief with the surface codes.

    \b
    Example:
      terrain view map sample/db --centre 49.3,-123.1 --size-km 120x80 -o map.png
    """
    area = views.Area(centre, corner, size_km, bounds)
    with _drawing(opener(terrain, crs, unit, nodata, variable), output, overwrite) as (
        opened,
        save,
    ):
        save(
            views.draw_map(
                opened,
                area,
                sample=sample,
                colouring=colour,
                grid=grid,
                dpi=dpi,
                overlays=overlay or (),
            )
        )


@command.command()
def contour(
    terrain: TerrainArgument,
    output: Output,
    centre: CentreOption = None,
    corner: CornerOption = None,
    size_km: SizeOption = None,
    bounds: BoundsOption = None,
    interval: Annotated[
        float | None,
        typer.Option(metavar="M", help="Between contours. [default: to suit the slopes]"),
    ] = None,
    scale: Annotated[
        float | None, typer.Option(metavar="N", help="Draw at 1:N. [default: to fit a page]")
    ] = None,
    levels: Annotated[
        str | None,
        typer.Option(
            metavar="M,M,...", help="Heights to draw, alone or with --interval: 150,300:400:25."
        ),
    ] = None,
    grid: Grid = True,
    overlay: Overlay = None,
    sample: Sample = None,
    fan: Annotated[
        list[str] | None,
        typer.Option(metavar="PLACE", help="Draw what is seen from here. It may be repeated."),
    ] = None,
    height: HeightOption = 10,
    range_km: Range = None,
    sector: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="FROM TO", help="Fans only clockwise between these true azimuths."),
    ] = None,
    azimuth_step: Annotated[float, typer.Option(metavar="DEG", help="Between a fan's rays.")] = 3,
    k: KOption = "4/3",
    dpi: Dpi = DEFAULT_DPI,
    crs: CrsOption = None,
    unit: UnitOption = None,
    nodata: NodataOption = None,
    variable: VariableOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Draw contours, with fans of what can be seen.

    \b
    Example:
      terrain view contour sample/db --fan 49.37,-123.08 --height 30 --range-km 25 -o fan.png
    """
    from pipelines.views.contour_lines import parse_levels

    area = views.Area(centre, corner, size_km, bounds)
    if not fan and (range_km, sector) != (None, None):
        raise UsageError("--range-km and --sector describe a fan", "Add --fan PLACE.")
    fans = views.Fans(fan, height, range_km, sector, azimuth_step, k) if fan else None
    with _drawing(opener(terrain, crs, unit, nodata, variable), output, overwrite) as (
        opened,
        save,
    ):
        picture = views.draw_contours(
            opened,
            area,
            interval_m=interval,
            scale=scale,
            grid=grid,
            fans=fans,
            levels_m=() if levels is None else parse_levels(levels),
            overlays=overlay or (),
            sample=sample,
            dpi=dpi,
        )
        save(picture)


@command.command()
def oblique(
    terrain: TerrainArgument,
    output: Output,
    centre: CentreOption = None,
    corner: CornerOption = None,
    size_km: SizeOption = None,
    bounds: BoundsOption = None,
    azimuth: Annotated[
        float, typer.Option(metavar="DEG", help="The way you look: 0 is from the south.")
    ] = 0,
    elevation: Annotated[float, typer.Option(metavar="DEG", help="90 is from above.")] = 30,
    exaggeration: Exaggeration = None,
    sample: Sample = None,
    style: StyleOption = "shaded",
    colour: Colour = "surface",
    dpi: Dpi = DEFAULT_DPI,
    crs: CrsOption = None,
    unit: UnitOption = None,
    nodata: NodataOption = None,
    variable: VariableOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Draw a block of ground from any side and height.

    A wrongly scaled NS line shows up in --style lines.

    \b
    Example:
      terrain view oblique sample/db --centre 49.6,-123.2 --size-km 60 --azimuth 30 -o block.png
    """
    area = views.Area(centre, corner, size_km, bounds)
    with _drawing(opener(terrain, crs, unit, nodata, variable), output, overwrite) as (
        opened,
        save,
    ):
        picture = views.draw_oblique(
            opened,
            area,
            azimuth_deg=azimuth,
            elevation_deg=elevation,
            exaggeration=exaggeration,
            sample=sample,
            style=style,
            colouring=colour,
            dpi=dpi,
        )
        save(picture)


@command.command()
def perspective(
    terrain: TerrainArgument,
    output: Output,
    place: Annotated[
        str | None,
        typer.Option("--from", metavar="PLACE", help="The viewpoint. [default: one with a view]"),
    ] = None,
    height: HeightOption = 10,
    azimuth: Annotated[
        float | None, typer.Option(metavar="DEG", help="The way you look. [default: the best]")
    ] = None,
    field: Annotated[float, typer.Option(metavar="DEG", help="The field of view, to 360.")] = 90,
    min_range_km: Annotated[
        float, typer.Option(metavar="KM", help="Leave nearer ground blank; it still hides.")
    ] = 0,
    range_km: Range = None,
    k: KOption = "4/3",
    exaggeration: Exaggeration = None,
    sample: Sample = None,
    style: StyleOption = "shaded",
    colour: Colour = "surface",
    dpi: Dpi = DEFAULT_DPI,
    crs: CrsOption = None,
    unit: UnitOption = None,
    nodata: NodataOption = None,
    variable: VariableOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Draw what is seen from a place.

    \b
    Example:
      terrain view perspective sample/db --from 49.28,-123.3 --height 50 --azimuth 20 -o north.png
    """
    with _drawing(opener(terrain, crs, unit, nodata, variable), output, overwrite) as (
        opened,
        save,
    ):
        picture = views.draw_perspective(
            opened,
            place,
            height_m=height,
            azimuth_deg=azimuth,
            field_deg=field,
            min_range_km=min_range_km,
            range_km=range_km,
            k=k,
            exaggeration=exaggeration,
            sample=sample,
            style=style,
            colouring=colour,
            dpi=dpi,
        )
        save(picture)


@contextmanager
def _drawing(
    open_it: Callable[[], "Terrain"], output: Path, overwrite: bool
) -> Iterator[tuple["Terrain", Callable[["views.Picture"], None]]]:
    """Check the output's name, then yield the terrain and what saves the picture."""

    def save(picture: views.Picture) -> None:
        picture.save(output, overwrite=overwrite)
        warn(*picture.findings)
        show_fields([("Wrote", str(output)), ("Drawn by", picture.command)])

    with open_it() as terrain:
        check_plot(output, overwrite, terrain.files)
        yield terrain, save
