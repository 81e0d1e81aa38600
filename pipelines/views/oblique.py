"""The oblique view: a block of ground seen from far away, from any side and any height."""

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
from pipelines.views.drape import OUTSIDE, Drape, bilinear, drape_over
from pipelines.views.hiding import LINE_RAMP, draw_lines, find_hits, outline_ridges, visible_lines
from pipelines.views.key import add_drape_key, add_height_bar, add_north_arrow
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
_USUAL_POSTS = {"shaded": 700, "lines": 130}
_WALL_RGB = np.array([150, 138, 124], np.float32)
_STEEP_GRADIENT = 1.1  # of the steeper slopes as drawn; more shows relief, but as spikes
_STEPS_PER_POST = 2.4  # of reach, which is half the depth; more misses fewer crests, but slowly


@dataclass(frozen=True)
class GroundBlock:
    """The report's transform. Metres count from the middle of the scene, at the block's base."""

    scene: Scene
    azimuth_deg: float
    elevation_deg: float
    exaggeration: float

    @cached_property
    def base_m(self) -> float:
        return self.scene.range_m[0] - 0.012 * max(self.scene.size_m) / self.exaggeration

    @property
    def corners_m(self) -> Pair:
        """(east, north), anticlockwise from the south-west."""
        width_m, height_m = self.scene.size_m
        return np.array([-1, 1, 1, -1]) * width_m / 2, np.array([-1, -1, 1, 1]) * height_m / 2

    @cached_property
    def extent_m(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top of the picture."""
        across_m, back_m = self.turn(*self.corners_m)
        top_m = float(np.nanmax(self.level(self.turn(*self._posts_m)[1], self.scene.heights_m)))
        bottom_m = self.level(back_m, self.base_m).min()
        gap_m = 0.005 * float(np.ptp(across_m))
        return across_m.min() - gap_m, across_m.max() + gap_m, bottom_m - gap_m, top_m + gap_m

    def turn(self, east_m: ArrayLike, north_m: ArrayLike) -> Pair:
        """Turn to (across, back), as the viewer has them."""
        return _rotate(east_m, north_m, self.azimuth_deg)

    def row_column(self, across_m: Floats, back_m: Floats) -> Pair:
        """Find the fractional (row, column)."""
        east_m, north_m = _rotate(across_m, back_m, -self.azimuth_deg)
        (rows, columns), step_m = self.scene.grid.shape, self.scene.grid.spacing_m
        return (rows - 1) / 2 - north_m / step_m, (columns - 1) / 2 + east_m / step_m

    def level(self, back_m: Floats, height_m: Floats | float) -> Floats:
        """Find how far up the picture a point is."""
        tilt = math.radians(self.elevation_deg)
        rise_m = (height_m - self.base_m) * (self.exaggeration * math.cos(tilt))
        return back_m * math.sin(tilt) + rise_m

    def lines(self, across_m: Floats) -> Pair:
        """Give levels and heights [column, line] of the rows or columns most facing the viewer."""
        post_across_m, back_m = self.turn(*self._posts_m)
        quarters = int((self.azimuth_deg + 45) // 90)
        places, levels, heights = (
            np.rot90(values, quarters)[::-1]  # the nearest line first, each from left to right
            for values in (
                post_across_m,
                self.level(back_m, self.scene.heights_m),
                self.scene.heights_m,
            )
        )

        def resample(lines: Floats) -> Floats:
            pairs = zip(places, lines, strict=True)
            return np.array([np.interp(across_m, *pair, np.nan, np.nan) for pair in pairs]).T

        return resample(levels), resample(heights)

    @property
    def _posts_m(self) -> Pair:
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
    """Draw `terrain` as a block seen from above and to one side, as a `Picture`.

    - The view is towards `azimuth_deg` from grid north, so 0 is from the south, and down by
      `elevation_deg`.
    - The vertical `exaggeration` suits the ground unless it is given, and so does `sample`, which
      draws every nth post.
    - `style` is "shaded" or "lines". `area`, `colouring` and `dpi` are as for `draw_map`.
    """
    check_within("the azimuth", azimuth_deg, -360, 360)
    check_within("the elevation", elevation_deg, 0, 90)
    check_within("the exaggeration", exaggeration, 0.1, 1000)
    check_choice("the style", style, Style)
    check_dpi(dpi)
    terrain, area = as_terrain(terrain), area or Area()
    scene = read_area(terrain, area, sample, _USUAL_POSTS[style])
    block = GroundBlock(
        scene, azimuth_deg, elevation_deg, exaggeration or _suitable_exaggeration(scene)
    )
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
    dots_per_metre = dpi * min(_FRAME_IN[0] / (right - left), _FRAME_IN[1] / (top - bottom))
    width, height = (max(round(side * dots_per_metre), 3) for side in (right - left, top - bottom))
    command = redraw_command("oblique", terrain, options)
    page = Page("Oblique view", terrain, caption, command, (width / dpi, height / dpi), dpi)
    across_m = np.linspace(left, right, width, dtype=np.float32)
    if style == "shaded":
        drape = drape_over(
            scene,
            0.9 * max(scene.size_m) * dots_per_metre,
            colouring,
            scene.is_inside,
            azimuth_deg - 75,
        )
        pixels = _render(block, drape, across_m, np.linspace(bottom, top, height))
        page.axes.imshow(pixels, extent=block.extent_m, origin="lower", interpolation="none")
        add_drape_key(page, drape)
    else:
        range_m = scene.colour_range_m
        levels_m, heights_m = block.lines(across_m)
        draw_lines(page.axes, across_m, visible_lines(levels_m), heights_m, range_m)
        add_height_bar(page, range_m, LINE_RAMP)
    page.axes.set(xlim=(left, right), ylim=(bottom, top), aspect="auto")
    page.axes.set_axis_off()
    _label_front_edges(page.axes, block, dots_per_metre / dpi)
    right_m, back_m = block.turn(0, 1)
    add_north_arrow(page, float(right_m), float(back_m))
    return page.finish(scene.findings)


def _suitable_exaggeration(scene: Scene) -> float:
    """Scale relief to about a twelfth of the width, unless that would turn slopes into spikes."""
    if not scene.slopes.size:
        return 1.0
    by_relief = max(scene.size_m) / 12 / (scene.range_m[1] - scene.range_m[0])
    by_slope = _STEEP_GRADIENT / float(np.percentile(scene.slopes, 90))
    return round_number(min(max(min(by_relief, by_slope), 1), 200), (1, 1.5, 2, 3, 5, 7))


def _render(block: GroundBlock, drape: Drape, across_m: Floats, up_m: Floats) -> Codes:
    """Render RGB pixels, the bottom row first."""
    scene = block.scene
    reach_m = float(block.turn(*block.corners_m)[1].max())
    steps = max(
        int(_STEPS_PER_POST * reach_m / scene.grid.spacing_m), len(up_m), len(across_m) // 2
    )
    back_m = np.linspace(-reach_m, reach_m, steps, dtype=np.float32)
    step_m = 2 * reach_m / (steps - 1)
    rows, columns = block.row_column(across_m[:, None], back_m)
    last_row, last_column = (count - 0.999 for count in scene.grid.shape)
    is_in = (rows > -0.001) & (rows < last_row) & (columns > -0.001) & (columns < last_column)
    ground_m = np.where(drape.covers == OUTSIDE, np.float32("nan"), drape.heights_m)
    heights_m = np.full(rows.shape, np.nan, np.float32)
    heights_m[is_in] = drape.at(ground_m, rows[is_in], columns[is_in])

    hits = find_hits(block.level(back_m, heights_m), up_m)
    depths_m = hits.steps * step_m - reach_m
    is_shown = up_m[hits.rows] >= block.level(depths_m, block.base_m)
    at, is_wall = (hits.rows[is_shown], hits.columns[is_shown]), hits.is_cut[is_shown]
    rows, columns = block.row_column(across_m[at[1]], depths_m[is_shown])
    colours = drape.at(drape.colours(), rows, columns)
    colours[is_wall] = _wall_colours(block, np.array([rows[is_wall], columns[is_wall]]))
    image = np.full((len(up_m), len(across_m), 3), 255, np.float32)
    depths = np.full(image.shape[:2], np.inf, np.float32)
    image[at], depths[at] = colours, depths_m[is_shown]
    return outline_ridges(image, depths, reach_m / 25)


def _wall_colours(block: GroundBlock, posts: Floats) -> Floats:
    """Colour the block's cut sides, lit from the viewer's left."""
    inside = np.pad(block.scene.is_inside, 8).astype(np.float32)
    southward, eastward = np.gradient(ndimage.uniform_filter(inside, 15))
    inward = np.array([bilinear(eastward, posts + 8), -bilinear(southward, posts + 8)])
    east, north = np.sign(inward) * (abs(inward) >= abs(inward[::-1]))  # keeps the corners sharp
    facing_left = block.turn(east, north)[0]
    return _WALL_RGB * (1 + 0.25 * facing_left[:, None])


def _label_front_edges(axes: Axes, block: GroundBlock, inches_per_metre: float) -> None:
    """Write grid coordinates along the base, to read off where a feature is."""
    across_m, back_m = block.turn(*block.corners_m)
    corners = np.column_stack([across_m, block.level(back_m, block.base_m)])
    grid = block.scene.grid
    west, east, south, north = *grid.eastings_m[[0, -1]], *grid.northings_m[[-1, 0]]
    ends_km = np.array([(west, east), (south, north), (east, west), (north, south)]) / 1000
    for edge, ends in enumerate(ends_km):
        start, run = corners[edge], corners[(edge + 1) % 4] - corners[edge]
        across_in, up_in = run * inches_per_metre
        is_left_side = across_in > -1e-6 and up_in < -0.8
        if across_in < 0.8 and not is_left_side:  # it faces away, or its labels would meet the key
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
                _write(axes, foot + outward * (0.22, 0.15) / inches_per_metre, f"{km:.7g}")
        name = "Northing (km)" if edge % 2 else "Easting (km)"
        middle = start + run / 2 + outward * (0.58, 0.4) / inches_per_metre
        _write(axes, middle, name, math.degrees(math.atan2(run[1], run[0])))


def _write(axes: Axes, at: Floats, text: str, angle_deg: float = 0) -> None:
    x, y = at
    axes.text(x, y, text, size=LABEL_PT, color=INK, ha="center", va="center", rotation=angle_deg)
