"""The `terrain view` command."""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli import console, options, queries
from pipelines import views
from pipelines.choices import DEFAULT_DPI, Colouring, Style
from terrain_io.support.errors import UsageError

command = typer.Typer(
    no_args_is_help=True,
    help="""Draw a map, contours, an oblique view or a perspective.

    \b
    Example:
      terrain view oblique sample/db --azimuth 30 -o block.png
    """,
)

OutputOption = Annotated[
    Path,
    typer.Option("--output", "-o", metavar="PNG_OR_SVG", help="The PNG, SVG or PDF file to write."),
]
SampleOption = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="Draw only every Nth post. [default: as many posts as the picture can show]",
    ),
]
ExaggerationOption = Annotated[
    float | None,
    typer.Option(
        metavar="V", help="The vertical exaggeration, as a factor. [default: to suit the ground]"
    ),
]
StyleOption = Annotated[
    Style, typer.Option(help="Draw a shaded surface, or lines with their hidden parts removed.")
]
ColourOption = Annotated[
    Colouring,
    typer.Option(
        "--colour",
        "--color",
        help="Colour the ground by its surface code, where it has one, or by its height.",
    ),
]
GridOption = Annotated[
    bool, typer.Option(help="Whether to draw grid lines, about 2 cm apart on the page.")
]
RangeOption = Annotated[
    float | None,
    typer.Option(
        metavar="KM",
        help="The greatest distance to look, in kilometres. [default: to suit the"
        " terrain's spacing]",
    ),
]
OverlayOption = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE", help="Draw this vector file or table of sites on top. It may be repeated."
    ),
]
DpiOption = Annotated[
    int,
    typer.Option(metavar="N", help="The resolution of the picture, from 40 to 400 dots per inch."),
]


@command.command("map")
def shaded_map(
    terrain_path: options.TerrainArgument,
    output: OutputOption,
    centre: options.CentreOption = None,
    corner: options.CornerOption = None,
    size_km: options.SizeOption = None,
    bounds: options.BoundsOption = None,
    sample: SampleOption = None,
    colour: ColourOption = "surface",
    grid: GridOption = False,
    overlay: OverlayOption = None,
    dpi: DpiOption = DEFAULT_DPI,
    crs: options.CrsOption = None,
    unit: options.UnitOption = None,
    nodata: options.NodataOption = None,
    variable: options.VariableOption = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Draw shaded relief with the surface codes.

    \b
    Example:
      terrain view map sample/db --centre 49.3,-123.1 --size-km 120x80 -o map.png
    """
    area = views.Area(centre, corner, size_km, bounds)
    with queries.open_terrain(terrain_path, crs, unit, nodata, variable) as terrain:
        queries.check_plot(output, overwrite, terrain.files)
        picture = views.draw_map(
            terrain,
            area,
            sample=sample,
            colouring=colour,
            grid=grid,
            dpi=dpi,
            overlays=overlay or (),
        )
        _save(picture, output, overwrite)


@command.command()
def contour(
    terrain_path: options.TerrainArgument,
    output: OutputOption,
    centre: options.CentreOption = None,
    corner: options.CornerOption = None,
    size_km: options.SizeOption = None,
    bounds: options.BoundsOption = None,
    interval: Annotated[
        float | None,
        typer.Option(
            metavar="M", help="The contour interval, in metres. [default: to suit the slopes]"
        ),
    ] = None,
    scale: Annotated[
        float | None,
        typer.Option(metavar="N", help="Draw at a scale of 1 to N. [default: to fit a page]"),
    ] = None,
    levels: Annotated[
        str | None,
        typer.Option(
            metavar="M,M,...",
            help="Draw contours at these heights in metres, as in 150,300:400:25, where"
            " FIRST:LAST:STEP is a series. No others are drawn unless --interval is"
            " given.",
        ),
    ] = None,
    grid: GridOption = True,
    overlay: OverlayOption = None,
    sample: SampleOption = None,
    fan: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PLACE",
            help="Draw a fan of rays over the ground that is visible from this place. It may"
            " be repeated.",
        ),
    ] = None,
    height: options.HeightOption = 10,
    range_km: RangeOption = None,
    sector: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="FROM TO",
            help="Draw fans only clockwise between these two azimuths, in degrees from true north.",
        ),
    ] = None,
    azimuth_step: Annotated[
        float, typer.Option(metavar="DEG", help="The angle between the rays of a fan, in degrees.")
    ] = 3,
    k: options.KOption = "4/3",
    dpi: DpiOption = DEFAULT_DPI,
    crs: options.CrsOption = None,
    unit: options.UnitOption = None,
    nodata: options.NodataOption = None,
    variable: options.VariableOption = None,
    overwrite: options.OverwriteOption = False,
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
    fans = None
    if fan:
        fans = views.Fans(
            fan,
            height_m=height,
            range_km=range_km,
            sector_deg=sector,
            azimuth_step_deg=azimuth_step,
            k=k,
        )
    with queries.open_terrain(terrain_path, crs, unit, nodata, variable) as terrain:
        queries.check_plot(output, overwrite, terrain.files)
        picture = views.draw_contours(
            terrain,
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
        _save(picture, output, overwrite)


@command.command()
def oblique(
    terrain_path: options.TerrainArgument,
    output: OutputOption,
    centre: options.CentreOption = None,
    corner: options.CornerOption = None,
    size_km: options.SizeOption = None,
    bounds: options.BoundsOption = None,
    azimuth: Annotated[
        float,
        typer.Option(
            metavar="DEG",
            help="The direction of view, in degrees from grid north. With 0, you look from"
            " the south.",
        ),
    ] = 0,
    elevation: Annotated[
        float,
        typer.Option(
            metavar="DEG",
            help="The angle of view below the horizontal, in degrees. With 90, you look"
            " straight down.",
        ),
    ] = 30,
    exaggeration: ExaggerationOption = None,
    sample: SampleOption = None,
    style: StyleOption = "shaded",
    colour: ColourOption = "surface",
    dpi: DpiOption = DEFAULT_DPI,
    crs: options.CrsOption = None,
    unit: options.UnitOption = None,
    nodata: options.NodataOption = None,
    variable: options.VariableOption = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Draw a block of ground from any side and height.

    With --style lines, a mistake in a hand-scaled NS line is easy to see.

    \b
    Example:
      terrain view oblique sample/db --centre 49.6,-123.2 --size-km 60 --azimuth 30 -o block.png
    """
    area = views.Area(centre, corner, size_km, bounds)
    with queries.open_terrain(terrain_path, crs, unit, nodata, variable) as terrain:
        queries.check_plot(output, overwrite, terrain.files)
        picture = views.draw_oblique(
            terrain,
            area,
            azimuth_deg=azimuth,
            elevation_deg=elevation,
            exaggeration=exaggeration,
            sample=sample,
            style=style,
            colouring=colour,
            dpi=dpi,
        )
        _save(picture, output, overwrite)


@command.command()
def perspective(
    terrain_path: options.TerrainArgument,
    output: OutputOption,
    place: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="PLACE",
            help="The viewpoint. [default: a high place with much to see]",
        ),
    ] = None,
    height: options.HeightOption = 10,
    azimuth: Annotated[
        float | None,
        typer.Option(
            metavar="DEG",
            help="The direction of view, in degrees from true north. [default: the direction"
            " with the most to see]",
        ),
    ] = None,
    field: Annotated[
        float,
        typer.Option(metavar="DEG", help="The width of the field of view, in degrees, up to 360."),
    ] = 90,
    min_range_km: Annotated[
        float,
        typer.Option(
            metavar="KM",
            help="Leave blank the ground that is nearer than this many kilometres. It still"
            " hides what lies behind it.",
        ),
    ] = 0,
    range_km: RangeOption = None,
    k: options.KOption = "4/3",
    exaggeration: ExaggerationOption = None,
    sample: SampleOption = None,
    style: StyleOption = "shaded",
    colour: ColourOption = "surface",
    dpi: DpiOption = DEFAULT_DPI,
    crs: options.CrsOption = None,
    unit: options.UnitOption = None,
    nodata: options.NodataOption = None,
    variable: options.VariableOption = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Draw what is seen from a place.

    \b
    Example:
      terrain view perspective sample/db --from 49.28,-123.3 --height 50 --azimuth 20 -o north.png
    """
    with queries.open_terrain(terrain_path, crs, unit, nodata, variable) as terrain:
        queries.check_plot(output, overwrite, terrain.files)
        picture = views.draw_perspective(
            terrain,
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
        _save(picture, output, overwrite)


def _save(picture: "views.Picture", output: Path, overwrite: bool) -> None:
    picture.save(output, overwrite=overwrite)
    console.warn(*picture.findings)
    console.show_fields([("Wrote", str(output)), ("Drawn by", picture.command)])
