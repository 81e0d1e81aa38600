"""Draw the shaded relief map."""

from collections.abc import Sequence

import numpy as np

from pipelines.analysis.area import Area
from pipelines.choices import DEFAULT_DPI, Colouring
from pipelines.views.drape import make_drape
from pipelines.views.legend import add_drape_legend
from pipelines.views.map_frame import (
    FRAME_IN,
    add_overlays,
    draw_graticule,
    finish_frame,
    fitting_scale,
    frame_size_in,
    show_cells,
)
from pipelines.views.picture import Page, Picture, check_dpi, redraw_command
from pipelines.views.scene import MAX_SIDE_POSTS, read_area
from terrain_io.support.errors import StrPath
from terrain_io.terrain import TerrainLike, as_terrain

# More posts would be sharper, but slower to read.
_POSTS_PER_PIXEL = 1.3


def draw_map(
    terrain: TerrainLike,
    area: Area | None = None,
    *,
    sample: int | None = None,
    colouring: Colouring = "surface",
    grid: bool = False,
    dpi: int = DEFAULT_DPI,
    overlays: Sequence[StrPath] = (),
) -> Picture:
    """Draw a shaded relief map of a terrain, lit from the north-west.

    Parameters
    ----------
    terrain : Terrain, Database, path or xarray object
        The heights to use: a data base, a single DEM, or anything else that `open_terrain` accepts.
    area : Area, optional
        The part to draw. By default, it is the whole terrain.
    sample : int, optional
        Draw only every nth post. By default, as many posts are drawn as the picture can show.
    colouring : {"surface", "height"}, default "surface"
        Whether land is coloured by its surface code, where it has one, or always by its height.
    grid : bool, default False
        Whether to draw grid lines.
    dpi : int, default 150
        The resolution in dots per inch, from 40 to 400.
    overlays : sequence of path, optional
        Up to 8 vector files or tables of sites to draw on top.

    Returns
    -------
    Picture
        The drawing. Call its `save` method to write it to a file.

    Raises
    ------
    UsageError
        If an argument is out of range, or if the picture would have too many pixels.
    DataError
        If the area has no heights.
    FormatError
        If the terrain or an overlay is missing or damaged.

    Examples
    --------
    >>> area = Area(centre="49.3,-123.1", size_km=40)
    >>> draw_map("sample/db", area, dpi=60).save("map.png")
    """
    check_dpi(dpi)
    terrain, area = as_terrain(terrain), area or Area()
    max_side_posts = min(round(_POSTS_PER_PIXEL * FRAME_IN[0] * dpi), MAX_SIDE_POSTS)
    scene = read_area(terrain, area, sample, max_side_posts)
    options = {"sample": scene.sample, "colour": colouring, "grid": grid or None, "dpi": dpi}
    command = redraw_command(
        "map", terrain, {**area.options(terrain), **options, "overlay": list(overlays)}
    )
    scale = fitting_scale(scene)
    frame_in = frame_size_in(scene, scale)
    page = Page(
        "Shaded map", terrain, caption=scene.caption, command=command, frame_in=frame_in, dpi=dpi
    )
    drape = make_drape(scene, max(frame_in) * dpi, colouring, scene.enclosure())
    show_cells(page.axes, scene, drape.colours().astype(np.uint8))
    draw_graticule(page.axes, scene)
    add_drape_legend(page, drape)
    warnings = add_overlays(page, scene, overlays)
    finish_frame(page, scene, scale, grid)
    return page.finish([*scene.findings, *warnings])
