"""The contour plot, with its visibility diagrams."""

import math
from collections.abc import Sequence

import numpy as np
from contourpy import contour_generator

from pipelines.analysis.area import Area
from pipelines.choices import DEFAULT_DPI
from pipelines.runtime.arguments import check_within
from pipelines.views.contour_lines import (
    MAX_LEVELS,
    draw_contour_lines,
    label_contours,
    trace_contours,
    trace_levels,
)
from pipelines.views.drape import drape_over
from pipelines.views.fans import Fan, Fans, draw_fans
from pipelines.views.key import add_legend, cover_swatches
from pipelines.views.maps import (
    FRAME_IN,
    add_overlays,
    finish_frame,
    fitting_scale,
    frame_at,
    show_cells,
)
from pipelines.views.picture import (
    FAINT_INK,
    METRES_PER_INCH,
    Page,
    Picture,
    check_dpi,
    redraw_command,
    round_number,
)
from pipelines.views.scene import Scene, read_area
from terrain_io.support.errors import StrPath
from terrain_io.support.findings import Finding
from terrain_io.terrain import Bounds, TerrainLike, as_terrain

_USUAL_POSTS = 450
_LINE_GAP_M = 0.0016  # on paper, where the slope is average
_SCALE_STEPS = np.array([1, 1.25, 1.5, 1.75, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9, 10])
_SHADING, _COVER_ALPHA = 0.4, 0.55


def draw_contours(
    terrain: TerrainLike,
    area: Area | None = None,
    *,
    interval_m: float | None = None,
    scale: float | None = None,
    grid: bool = True,
    fans: Fans | None = None,
    sample: int | None = None,
    dpi: int = DEFAULT_DPI,
    levels_m: Sequence[float] = (),
    overlays: Sequence[StrPath] = (),
) -> Picture:
    """Draw the contours of `terrain`, as a `Picture`.

    - `area` is by default the whole terrain, or what the `fans` of sight lines reach.
    - `interval_m` by default suits the slopes. `levels_m` are heights to draw alone or, with
      `interval_m`, as well.
    - The scale is 1 to `scale` when printed at `dpi`: by default a round one that fits a page.
    - `grid`, `sample` and `overlays` are as for `draw_map`.
    """
    check_within("the interval", interval_m, 0.01, 5000)
    check_within("the scale's denominator", scale, 10, 1e9)
    check_dpi(dpi)
    check_within("the number of levels", len(levels_m), 0, MAX_LEVELS)
    for level_m in levels_m:
        check_within("a contour's level", level_m, -12_000, 12_000)
    chosen_m = sorted(set(map(float, levels_m)))
    has_interval = bool(interval_m or not chosen_m)
    terrain, area = as_terrain(terrain), area or Area()
    traced = fans.trace(terrain) if fans else []
    if traced and area.is_whole:
        area = _area_round(traced)
    if scale:
        area = area.sized(*(side_in * METRES_PER_INCH * scale / 1000 for side_in in FRAME_IN))
    scene = read_area(terrain, area, sample, _USUAL_POSTS)
    scale = scale or _round_scale(fitting_scale(scene))
    interval_m = interval_m or _suitable_interval_m(scene, scale)
    listed = ",".join(f"{level_m:.10g}" for level_m in chosen_m)
    options = {
        "interval": interval_m if has_interval else None,
        "levels": listed or None,
        "scale": scale,
        "grid": grid,
        "sample": scene.sample,
        "overlay": list(overlays),
    }
    command = redraw_command(
        "contour",
        terrain,
        {**area.options(terrain), **options, **(fans.options(terrain) if fans else {}), "dpi": dpi},
    )
    ratio = f"1:{scale:,.0f}".replace(",", "\N{NO-BREAK SPACE}")
    which = [f"every {interval_m:g} m"] if has_interval else []
    if chosen_m:
        which.append(
            f"at {listed.replace(',', ', ')} m" if len(chosen_m) < 7 else "at chosen heights"
        )
    caption = f"Contours {' and '.join(which)}, at {ratio}. {scene.caption}"
    frame_in = frame_at(scene, scale)
    page = Page("Contour plot", terrain, caption, command, frame_in, dpi)
    contours = trace_contours(scene, interval_m) if has_interval else {}
    contours = dict(sorted((contours | trace_levels(scene, chosen_m)).items()))
    covers = _draw_backdrop(page, scene, min(max(frame_in) * dpi / 2, 1500))
    add_legend(page, draw_contour_lines(page.axes, contours, interval_m, chosen_m))
    for lines in page.axes.collections:
        lines.set_alpha(0.55 if fans else 1)  # so that the fans stand out
    add_legend(
        page, [*cover_swatches(covers, _COVER_ALPHA), *draw_fans(page.axes, scene.grid, traced)]
    )
    warnings = [*scene.findings, *add_overlays(page, scene, overlays)]
    finish_frame(page, scene, scale, grid)
    label_contours(page.axes, contours, interval_m, scale * METRES_PER_INCH, chosen_m)
    if not any(contours.values()):
        warnings.append(Finding.warning("no-contours", "no contour crosses this area"))
    elif absent := [f"{level_m:g}" for level_m in chosen_m if not contours[level_m]]:
        warnings.append(
            Finding.warning(
                "no-contours", f"no contour at {', '.join(absent[:10])} m crosses this area"
            )
        )
    return page.finish(warnings)


def _area_round(fans: Sequence[Fan]) -> Area:
    west, south, east, north = Bounds.of_points(
        np.concatenate([np.append(fan.lat[:, -1], fan.place.lat) for fan in fans]),
        np.concatenate([np.append(fan.lon[:, -1], fan.place.lon) for fan in fans]),
    )
    across, up = 0.06 * (east - west) + 0.001, 0.06 * (north - south) + 0.001
    sides = west - across, max(south - up, -90), east + across, min(north + up, 90)
    return Area(bounds=[round(side, 3) for side in sides])


def _round_scale(least: float) -> float:
    scales = _SCALE_STEPS * 10.0 ** math.floor(math.log10(least))
    return float(scales[scales >= least][0])


def _suitable_interval_m(scene: Scene, scale: float) -> float:
    """Choose an interval that keeps lines apart on paper, in whole metres if the heights are."""
    if not scene.slopes.size:
        return 20.0
    relief_m = scene.range_m[1] - scene.range_m[0]
    interval_m = min(float(scene.slopes.mean()) * _LINE_GAP_M * scale, relief_m / 4)
    is_whole = not (scene.heights_m % 1 > 0).any()
    return round_number(max(interval_m, relief_m / 100, 1 if is_whole else 0.01))


def _draw_backdrop(page: Page, scene: Scene, pixels: float) -> list[int]:
    """Draw faint relief, water, voids and the data's edge, and return the covers shown."""
    is_inside, grid = scene.enclosure(), scene.grid
    drape = drape_over(scene, pixels, "height", is_inside)
    grey = 255 * np.minimum(0.985 + _SHADING * (drape.brightness - 1), 1)
    tints = 255 - _COVER_ALPHA * (255 - drape.colours())
    colours = np.where(drape.covers[..., None] > 0, tints, grey[..., None])
    show_cells(page.axes, scene, colours.astype(np.uint8))
    tracer = contour_generator(grid.eastings_m / 1000, grid.northings_m / 1000, 1.0 * is_inside)
    for edge in tracer.lines(0.5):
        page.axes.plot(*np.asarray(edge).T, color=FAINT_INK, lw=0.4)
    covers: list[int] = np.unique(drape.covers).tolist()
    return covers
