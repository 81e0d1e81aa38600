"""The shaded map."""

import numpy as np

from pipelines.analysis.area import Area
from pipelines.views.choices import DEFAULT_DPI, Colouring
from pipelines.views.drape import drape_over
from pipelines.views.key import add_drape_key
from pipelines.views.map_frame import (
    FRAME_IN,
    draw_graticule,
    finish_frame,
    fitting_scale,
    frame_at,
    show_cells,
)
from pipelines.views.picture import Page, Picture, check_dpi, redraw_command
from pipelines.views.scene import MAX_POSTS, read_area
from terrain_io.terrain import TerrainLike, as_terrain


def draw_map(
    terrain: TerrainLike,
    area: Area | None = None,
    *,
    sample: int | None = None,
    colouring: Colouring = "surface",
    grid: bool = False,
    dpi: int = DEFAULT_DPI,
) -> Picture:
    """Relief lit from the north-west, coloured by surface code where there is one, else by height.

    `sample` draws every nth post; by default there is about one a pixel.
    """
    check_dpi(dpi)
    terrain, area = as_terrain(terrain), area or Area()
    scene = read_area(terrain, area, sample, min(round(1.3 * FRAME_IN[0] * dpi), MAX_POSTS))
    options = {"sample": scene.sample, "colour": colouring, "grid": grid or None, "dpi": dpi}
    command = redraw_command("map", terrain, area.options(terrain) | options)
    scale = fitting_scale(scene)
    frame_in = frame_at(scene, scale)
    page = Page("Shaded map", terrain, scene.caption, command, frame_in, dpi)
    drape = drape_over(scene, max(frame_in) * dpi, colouring, scene.enclosure())
    show_cells(page.axes, scene, drape.colours().astype(np.uint8))
    draw_graticule(page.axes, scene)
    add_drape_key(page, drape)
    finish_frame(page, scene, scale, grid)
    return page.finish(scene.warnings)
