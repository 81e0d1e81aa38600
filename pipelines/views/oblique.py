"""Draw the oblique view of the ERL report: a block of ground, seen from far away.

The projection is parallel, and the earth is flat. A point's position in the view has three parts:
`across` is to the viewer's right, `back` is away from the viewer, and `level` is up the picture.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from scipy import ndimage

from pipelines.analysis.area import Area
from pipelines.choices import DEFAULT_DPI, Colouring, Style
from pipelines.runtime.arguments import check_choice, check_within
from pipelines.views.drape import OUTSIDE, Drape, bilinear, make_drape
from pipelines.views.hidden_surfaces import (
    LINE_HEIGHT_RAMP,
    draw_lines,
    find_hits,
    outline_ridges,
    visible_lines,
)
from pipelines.views.legend import add_drape_legend, add_height_bar, add_north_arrow
from pipelines.views.picture import (
    FAINT_INK,
    INK,
    LABEL_PT,
    Page,
    Picture,
    check_dpi,
    redraw_command,
    round_number,
)
from pipelines.views.scene import Scene, read_area
from terrain_io.geo.datums import Pair
from terrain_io.support.arrays import Codes, Floats
from terrain_io.terrain import TerrainLike, as_terrain

_FRAME_IN = 8.4, 6.5
_DEFAULT_MAX_SIDE_POSTS = {"shaded": 700, "lines": 130}
_WALL_RGB = np.array([150, 138, 124], np.float32)
# The light comes from the viewer's left.
_LIGHT_TURN_DEG = 75
# These are shares of the scene's longer side, and of the picture's width.
_BASE_THICKNESS_SHARE, _MARGIN_SHARE = 0.012, 0.005
# By default, steep slopes are drawn at this gradient or less. More would turn hills into spikes.
_MAX_DRAWN_GRADIENT = 1.1
_MAX_DEFAULT_EXAGGERATION = 200
# More steps from the front to the back would miss fewer crests, but would be slower.
_DEPTH_STEPS_PER_POST = 1.2
# The direction that a wall faces is averaged over this many posts on each side.
_WALL_SMOOTHING_POSTS = 7
# A shorter edge of the base has no room for its coordinates.
_MIN_LABELLED_EDGE_IN = 0.8


@dataclass(frozen=True)
class GroundBlock:
    """The projection of a scene as a solid block. Its origin is the middle of the block's base."""

    scene: Scene
    azimuth_deg: float
    elevation_deg: float
    exaggeration: float

    @cached_property
    def base_m(self) -> float:
        """The height of the bottom of the block, a little below the lowest ground."""
        thickness_m = _BASE_THICKNESS_SHARE * max(self.scene.size_m) / self.exaggeration
        return self.scene.range_m[0] - thickness_m

    @property
    def corners_m(self) -> Pair:
        """The (east, north) offsets of the corners, anticlockwise from the south-west."""
        width_m, height_m = self.scene.size_m
        return np.array([-1, 1, 1, -1]) * width_m / 2, np.array([-1, -1, 1, 1]) * height_m / 2

    @cached_property
    def extent_m(self) -> tuple[float, float, float, float]:
        """The left, right, bottom and top of the picture."""
        across_m, back_m = self.to_view(*self.corners_m)
        top_m = float(np.nanmax(self.level(self.to_view(*self._posts_m)[1], self.scene.heights_m)))
        bottom_m = self.level(back_m, self.base_m).min()
        margin_m = _MARGIN_SHARE * float(np.ptp(across_m))
        return (
            across_m.min() - margin_m,
            across_m.max() + margin_m,
            bottom_m - margin_m,
            top_m + margin_m,
        )

    def to_view(self, east_m: ArrayLike, north_m: ArrayLike) -> Pair:
        """Rotate (east, north) offsets to (across, back)."""
        return _rotate(east_m, north_m, self.azimuth_deg)

    def row_column(self, across_m: Floats, back_m: Floats) -> Pair:
        """Convert (across, back) to a fractional row and column of the scene."""
        east_m, north_m = _rotate(across_m, back_m, -self.azimuth_deg)
        (rows, columns), step_m = self.scene.grid.shape, self.scene.grid.spacing_m
        return (rows - 1) / 2 - north_m / step_m, (columns - 1) / 2 + east_m / step_m

    def level(self, back_m: Floats, height_m: Floats | float) -> Floats:
        """Find how far up the picture a point is."""
        tilt = math.radians(self.elevation_deg)
        rise_m = (height_m - self.base_m) * (self.exaggeration * math.cos(tilt))
        return back_m * math.sin(tilt) + rise_m

    def lines(self, across_m: Floats) -> Pair:
        """Resample the scene's rows or columns, whichever face the viewer more, at `across_m`.

        The results are the levels and the heights, each indexed [column of the picture, line].
        """
        post_across_m, back_m = self.to_view(*self._posts_m)
        quarters = int((self.azimuth_deg + 45) // 90)
        layers = post_across_m, self.level(back_m, self.scene.heights_m), self.scene.heights_m
        # This puts the nearest line first, and makes each line run from left to right.
        places, levels, heights = (np.rot90(values, quarters)[::-1] for values in layers)

        def resample(lines: Floats) -> Floats:
            pairs = zip(places, lines, strict=True)
            return np.array([np.interp(across_m, *pair, np.nan, np.nan) for pair in pairs]).T

        return resample(levels), resample(heights)

    @property
    def _posts_m(self) -> Pair:
        """The (east, north) offsets of the posts, shaped to broadcast together."""
        east_m, north_m = self.scene.grid.eastings_m, self.scene.grid.northings_m
        return (east_m - east_m.mean())[None, :], (north_m - north_m.mean())[:, None]


def _rotate(x: ArrayLike, y: ArrayLike, angle_deg: float) -> Pair:
    cos, sin = math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg))
    x, y = np.asarray(x), np.asarray(y)
    return x * cos - y * sin, x * sin + y * cos


def draw_oblique(
    terrain: TerrainLike,
    area: Area | None = None,
    *,
    azimuth_deg: float = 0,
    elevation_deg: float = 30,
    exaggeration: float | None = None,
    sample: int | None = None,
    style: Style = "shaded",
    colouring: Colouring = "surface",
    dpi: int = DEFAULT_DPI,
) -> Picture:
    """Draw a terrain as a solid block, seen from above and to one side.

    Parameters
    ----------
    terrain : Terrain, Database, path or xarray object
        The heights to use: a data base, a single DEM, or anything else that `open_terrain` accepts.
    area : Area, optional
        The part to draw. By default, it is the whole terrain.
    azimuth_deg : float, default 0
        The direction in which the viewer looks, in degrees from grid north. So 0 is the view from
        the south, and 90 is the view from the west.
    elevation_deg : float, default 30
        The angle at which the viewer looks down, from 0 to 90 degrees.
    exaggeration : float, optional
        The factor by which heights are multiplied. By default, it is chosen to suit the relief.
    sample : int, optional
        Draw only every nth post. By default, as many posts are drawn as the picture can show.
    style : {"shaded", "lines"}, default "shaded"
        Whether to draw a shaded surface, or the rows of posts as lines with hidden parts removed.
    colouring : {"surface", "height"}, default "surface"
        Whether land is coloured by its surface code, where it has one, or always by its height.
    dpi : int, default 150
        The resolution in dots per inch, from 40 to 400.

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
        If the terrain is missing or damaged.

    Examples
    --------
    >>> area = Area(centre="49.4,-123.1", size_km=20)
    >>> draw_oblique("sample/db", area, azimuth_deg=30, dpi=60).save("block.png")
    """
    check_within("the azimuth", azimuth_deg, -360, 360)
    check_within("the elevation", elevation_deg, 0, 90)
    check_within("the exaggeration", exaggeration, 0.1, 1000)
    check_choice("the style", style, Style)
    check_dpi(dpi)
    terrain, area = as_terrain(terrain), area or Area()
    scene = read_area(terrain, area, sample, _DEFAULT_MAX_SIDE_POSTS[style])
    exaggeration = exaggeration or _suitable_exaggeration(scene)
    block = GroundBlock(scene, azimuth_deg, elevation_deg, exaggeration)
    options = {
        **area.options(terrain),
        "azimuth": azimuth_deg,
        "elevation": elevation_deg,
        "exaggeration": block.exaggeration,
        "sample": scene.sample,
        "style": style,
        "colour": colouring,
        "dpi": dpi,
    }
    caption = (
        f"Looking towards {azimuth_deg % 360:g}° and {elevation_deg:g}° down, with heights"
        f" \N{MULTIPLICATION SIGN}{block.exaggeration:g}. {scene.caption}"
    )
    left, right, bottom, top = block.extent_m
    pixels_per_metre = dpi * min(_FRAME_IN[0] / (right - left), _FRAME_IN[1] / (top - bottom))
    width = max(round((right - left) * pixels_per_metre), 3)
    height = max(round((top - bottom) * pixels_per_metre), 3)
    command = redraw_command("oblique", terrain, options)
    frame_in = width / dpi, height / dpi
    page = Page(
        "Oblique view", terrain, caption=caption, command=command, frame_in=frame_in, dpi=dpi
    )
    across_m = np.linspace(left, right, width, dtype=np.float32)
    if style == "shaded":
        side_px = 0.9 * max(scene.size_m) * pixels_per_metre
        light_deg = azimuth_deg - _LIGHT_TURN_DEG
        drape = make_drape(scene, side_px, colouring, scene.is_inside, light_deg)
        pixels = _render(block, drape, across_m, np.linspace(bottom, top, height))
        page.axes.imshow(pixels, extent=block.extent_m, origin="lower", interpolation="none")
        add_drape_legend(page, drape)
    else:
        range_m = scene.colour_range_m
        levels_m, heights_m = block.lines(across_m)
        draw_lines(page.axes, across_m, visible_lines(levels_m), heights_m, range_m)
        add_height_bar(page, range_m, LINE_HEIGHT_RAMP)
    page.axes.set(xlim=(left, right), ylim=(bottom, top), aspect="auto")
    page.axes.set_axis_off()
    _label_front_edges(page.axes, block, pixels_per_metre / dpi)
    right_m, back_m = block.to_view(0, 1)
    add_north_arrow(page, float(right_m), float(back_m))
    return page.finish(scene.findings)


def _suitable_exaggeration(scene: Scene) -> float:
    """Scale relief to about a twelfth of the width, unless that would turn slopes into spikes."""
    if not scene.slopes.size:
        return 1.0
    by_relief = max(scene.size_m) / 12 / (scene.range_m[1] - scene.range_m[0])
    by_slope = _MAX_DRAWN_GRADIENT / float(np.percentile(scene.slopes, 90))
    exaggeration = float(np.clip(min(by_relief, by_slope), 1, _MAX_DEFAULT_EXAGGERATION))
    return round_number(exaggeration, (1, 1.5, 2, 3, 5, 7))


def _render(block: GroundBlock, drape: Drape, across_m: Floats, up_m: Floats) -> Codes:
    """Render the shaded block as RGB pixels, with the bottom row first."""
    scene = block.scene
    half_depth_m = float(block.to_view(*block.corners_m)[1].max())
    steps_for_posts = int(_DEPTH_STEPS_PER_POST * 2 * half_depth_m / scene.grid.spacing_m)
    steps = max(steps_for_posts, len(up_m), len(across_m) // 2)
    back_m = np.linspace(-half_depth_m, half_depth_m, steps, dtype=np.float32)
    step_m = 2 * half_depth_m / (steps - 1)
    rows, columns = block.row_column(across_m[:, None], back_m)
    # A point within a thousandth of a post of the grid's edge counts as on it.
    last_row, last_column = (count - 0.999 for count in scene.grid.shape)
    is_on_grid = (rows > -0.001) & (rows < last_row) & (columns > -0.001) & (columns < last_column)
    ground_m = np.where(drape.covers == OUTSIDE, np.float32("nan"), drape.heights_m)
    heights_m = np.full(rows.shape, np.nan, np.float32)
    heights_m[is_on_grid] = drape.sample(ground_m, rows[is_on_grid], columns[is_on_grid])

    hits = find_hits(block.level(back_m, heights_m), up_m)
    depths_m = hits.steps * step_m - half_depth_m
    is_shown = up_m[hits.rows] >= block.level(depths_m, block.base_m)
    at, is_wall = (hits.rows[is_shown], hits.columns[is_shown]), hits.is_cut_face[is_shown]
    rows, columns = block.row_column(across_m[at[1]], depths_m[is_shown])
    colours = drape.sample(drape.colours(), rows, columns)
    colours[is_wall] = _wall_colours(block, np.array([rows[is_wall], columns[is_wall]]))
    image = np.full((len(up_m), len(across_m), 3), 255, np.float32)
    depths = np.full(image.shape[:2], np.inf, np.float32)
    image[at], depths[at] = colours, depths_m[is_shown]
    return outline_ridges(image, depths, half_depth_m / 25)


def _wall_colours(block: GroundBlock, posts: Floats) -> Floats:
    """Colour the block's cut sides, lit from the viewer's left."""
    padding = _WALL_SMOOTHING_POSTS + 1
    inside = np.pad(block.scene.is_inside, padding).astype(np.float32)
    southward, eastward = np.gradient(ndimage.uniform_filter(inside, 2 * _WALL_SMOOTHING_POSTS + 1))
    inward = np.array([bilinear(eastward, posts + padding), -bilinear(southward, posts + padding)])
    # Snapping each wall to the nearest axis keeps the corners sharp.
    east, north = np.sign(inward) * (abs(inward) >= abs(inward[::-1]))
    facing_left = block.to_view(east, north)[0]
    return _WALL_RGB * (1 + 0.25 * facing_left[:, None])


def _label_front_edges(axes: Axes, block: GroundBlock, inches_per_metre: float) -> None:
    """Write grid coordinates along the base, to read off where a feature is."""
    across_m, back_m = block.to_view(*block.corners_m)
    corners = np.column_stack([across_m, block.level(back_m, block.base_m)])
    grid = block.scene.grid
    west, east, south, north = *grid.eastings_m[[0, -1]], *grid.northings_m[[-1, 0]]
    ends_km = np.array([(west, east), (south, north), (east, west), (north, south)]) / 1000
    for edge, ends in enumerate(ends_km):
        start, run = corners[edge], corners[(edge + 1) % 4] - corners[edge]
        across_in, up_in = run * inches_per_metre
        is_left_side = across_in > -1e-6 and up_in < -_MIN_LABELLED_EDGE_IN
        # Any other narrow edge faces away, or its labels would run into the legend.
        if across_in < _MIN_LABELLED_EDGE_IN and not is_left_side:
            continue
        outward = np.array([run[1], -run[0]]) / np.hypot(*run)
        axes.plot(*np.array([start, start + run]).T, color=FAINT_INK, lw=0.6, clip_on=False)
        count = int(np.clip(np.hypot(*run) * inches_per_metre * 1.8, 3, 8))
        for km in MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(*sorted(ends)):
            share = (km - ends[0]) / (ends[1] - ends[0])
            if 0.03 < share < 0.97:
                foot = start + share * run
                tick = np.array([foot, foot + outward * 0.05 / inches_per_metre])
                axes.plot(*tick.T, color=INK, lw=0.6, clip_on=False)
                _write_label(axes, foot + outward * (0.22, 0.15) / inches_per_metre, f"{km:.7g}")
        name = "Northing (km)" if edge % 2 else "Easting (km)"
        middle = start + run / 2 + outward * (0.58, 0.4) / inches_per_metre
        _write_label(axes, middle, name, math.degrees(math.atan2(run[1], run[0])))


def _write_label(axes: Axes, at: Floats, text: str, angle_deg: float = 0) -> None:
    x, y = at
    axes.text(x, y, text, size=LABEL_PT, color=INK, ha="center", va="center", rotation=angle_deg)
