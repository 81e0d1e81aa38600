"""Draw the contour plot of the ERL report, with any visibility diagrams on top."""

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
from pipelines.views.drape import make_drape
from pipelines.views.fans import Fan, Fans, draw_fans
from pipelines.views.legend import add_legend, cover_swatches
from pipelines.views.map_frame import (
    FRAME_IN,
    add_overlays,
    finish_frame,
    fitting_scale,
    frame_size_in,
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
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import StrPath
from terrain_io.support.findings import Finding
from terrain_io.terrain import Bounds, TerrainLike, as_terrain

_DEFAULT_MAX_SIDE_POSTS = 450
# The default interval puts contours about 1.6 mm apart on the paper, where the slope is average.
_LINE_GAP_ON_PAPER_M = 0.0016
_FLAT_GROUND_INTERVAL_M = 20.0
# The denominator of a default scale is one of these times a power of ten.
_ROUND_SCALES = np.array([1, 1.25, 1.5, 1.75, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9, 10])
_FAN_MARGIN_SHARE = 0.06
_MAX_LEVELS_IN_CAPTION = 6
_MAX_LEVELS_IN_WARNING = 10

# The backdrop is kept faint, so that the lines stand out.
_BACKDROP_SHADING, _COVER_ALPHA = 0.4, 0.55
_MAX_BACKDROP_PX = 1500
_LINE_ALPHA_UNDER_FANS = 0.55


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
    """Draw a contour map of a terrain, optionally with what can be seen from some viewpoints.

    Parameters
    ----------
    terrain : Terrain, Database, path or xarray object
        The heights to use: a data base, a single DEM, or anything else that `open_terrain` accepts.
    area : Area, optional
        The part to draw. By default, it is the whole terrain, or as much as the `fans` reach.
    interval_m : float, optional
        The contour interval, in metres. By default, it is chosen to suit the slopes.
    scale : float, optional
        The denominator of the scale when the picture is printed at full size, such as 50000. By
        default, it is a round number at which the area fits a page.
    grid : bool, default True
        Whether to draw grid lines.
    fans : Fans, optional
        Viewpoints from which to draw rays wherever the ground is visible.
    sample : int, optional
        Draw only every nth post. By default, as many posts are drawn as the picture can show.
    dpi : int, default 150
        The resolution in dots per inch, from 40 to 400.
    levels_m : sequence of float, optional
        Particular heights at which to draw contours, in metres. They are drawn alone, unless
        `interval_m` is given too.
    overlays : sequence of path, optional
        Up to 8 vector files or tables of sites to draw on top.

    Returns
    -------
    Picture
        The drawing. Call its `save` method to write it to a file.

    Raises
    ------
    UsageError
        If an argument is out of range, or if there would be too many contours or pixels.
    DataError
        If the area, or the viewpoint of a fan, has no heights.
    FormatError
        If the terrain or an overlay is missing or damaged.

    Examples
    --------
    >>> area = Area(centre="49.4,-123.1", size_km=20)
    >>> draw_contours("sample/db", area, interval_m=200, dpi=60).save("contours.png")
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
    traced_fans = fans.trace(terrain) if fans else []
    if traced_fans and area.is_whole:
        area = _area_covering(traced_fans)
    if scale:
        area = area.sized(*(side_in * METRES_PER_INCH * scale / 1000 for side_in in FRAME_IN))
    scene = read_area(terrain, area, sample, _DEFAULT_MAX_SIDE_POSTS)
    scale = scale or _round_scale(fitting_scale(scene))
    interval_m = interval_m or _suitable_interval_m(scene, scale)

    options = {
        "interval": interval_m if has_interval else None,
        "levels": ",".join(f"{level_m:.10g}" for level_m in chosen_m) or None,
        "scale": scale,
        "grid": grid,
        "sample": scene.sample,
        "overlay": list(overlays),
    }
    fan_options = fans.options(terrain) if fans else {}
    command = redraw_command(
        "contour", terrain, {**area.options(terrain), **options, **fan_options, "dpi": dpi}
    )
    caption = _caption(scene, scale, interval_m if has_interval else None, chosen_m)
    frame_in = frame_size_in(scene, scale)
    page = Page(
        "Contour plot", terrain, caption=caption, command=command, frame_in=frame_in, dpi=dpi
    )

    contours = trace_contours(scene, interval_m) if has_interval else {}
    contours = dict(sorted((contours | trace_levels(scene, chosen_m)).items()))
    covers = _draw_backdrop(page, scene, min(max(frame_in) * dpi / 2, _MAX_BACKDROP_PX))
    add_legend(page, draw_contour_lines(page.axes, contours, interval_m, chosen_m))
    for lines in page.axes.collections:
        lines.set_alpha(_LINE_ALPHA_UNDER_FANS if fans else 1)
    add_legend(
        page,
        [*cover_swatches(covers, _COVER_ALPHA), *draw_fans(page.axes, scene.grid, traced_fans)],
    )
    warnings = [*scene.findings, *add_overlays(page, scene, overlays)]
    finish_frame(page, scene, scale, grid)
    label_contours(page.axes, contours, interval_m, scale * METRES_PER_INCH, chosen_m)
    return page.finish([*warnings, *_missing_contour_warnings(contours, chosen_m)])


def _caption(scene: Scene, scale: float, interval_m: float | None, chosen_m: list[float]) -> str:
    parts = [f"every {interval_m:g} m"] if interval_m else []
    if len(chosen_m) > _MAX_LEVELS_IN_CAPTION:
        parts.append("at chosen heights")
    elif chosen_m:
        parts.append(f"at {', '.join(f'{level_m:.10g}' for level_m in chosen_m)} m")
    ratio = f"1:{scale:,.0f}".replace(",", "\N{NO-BREAK SPACE}")
    return f"Contours {' and '.join(parts)}, at {ratio}. {scene.caption}"


def _missing_contour_warnings(
    contours: dict[float, list[Floats]], chosen_m: list[float]
) -> list[Finding]:
    if not any(contours.values()):
        return [Finding.warning("no-contours", "no contour crosses this area")]
    if missing := [f"{level_m:g}" for level_m in chosen_m if not contours[level_m]]:
        listed = ", ".join(missing[:_MAX_LEVELS_IN_WARNING])
        return [Finding.warning("no-contours", f"no contour at {listed} m crosses this area")]
    return []


def _area_covering(fans: Sequence[Fan]) -> Area:
    west, south, east, north = Bounds.of_points(
        np.concatenate([np.append(fan.lat[:, -1], fan.place.lat) for fan in fans]),
        np.concatenate([np.append(fan.lon[:, -1], fan.place.lon) for fan in fans]),
    )
    # The extra 0.001 degrees survive the rounding below, so the area is never empty.
    lon_margin = _FAN_MARGIN_SHARE * (east - west) + 0.001
    lat_margin = _FAN_MARGIN_SHARE * (north - south) + 0.001
    south, north = max(south - lat_margin, -90), min(north + lat_margin, 90)
    sides = west - lon_margin, south, east + lon_margin, north
    return Area(bounds=[round(side, 3) for side in sides])


def _round_scale(least: float) -> float:
    """Round the denominator of a scale up to the next of `_ROUND_SCALES`."""
    scales = _ROUND_SCALES * 10.0 ** math.floor(math.log10(least))
    return float(scales[scales >= least][0])


def _suitable_interval_m(scene: Scene, scale: float) -> float:
    """Choose an interval that keeps lines apart on paper, in whole metres if the heights are."""
    if not scene.slopes.size:
        return _FLAT_GROUND_INTERVAL_M
    relief_m = scene.range_m[1] - scene.range_m[0]
    interval_m = min(float(scene.slopes.mean()) * _LINE_GAP_ON_PAPER_M * scale, relief_m / 4)
    is_whole = not (scene.heights_m % 1 > 0).any()
    return round_number(max(interval_m, relief_m / 100, 1 if is_whole else 0.01))


def _draw_backdrop(page: Page, scene: Scene, side_px: float) -> list[int]:
    """Draw faint relief, water, voids and the data's edge, and return the covers shown."""
    is_inside, grid = scene.enclosure(), scene.grid
    drape = make_drape(scene, side_px, "height", is_inside)
    grey = 255 * np.minimum(0.985 + _BACKDROP_SHADING * (drape.brightness - 1), 1)
    tints = 255 - _COVER_ALPHA * (255 - drape.colours())
    colours = np.where(drape.covers[..., None] > 0, tints, grey[..., None])
    show_cells(page.axes, scene, colours.astype(np.uint8))
    tracer = contour_generator(grid.eastings_m / 1000, grid.northings_m / 1000, 1.0 * is_inside)
    for edge in tracer.lines(0.5):
        page.axes.plot(*np.asarray(edge).T, color=FAINT_INK, lw=0.4)
    covers: list[int] = np.unique(drape.covers).tolist()
    return covers
