"""Draw the perspective view of the ERL report: the ground as it is seen from one place.

The horizontal axis is the azimuth, and the vertical axis is the angle above the horizontal.
"""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator
from PIL import ImageColor

from pipelines.analysis.geometry import (
    STANDARD_K,
    KFactor,
    check_height,
    describe_k,
    is_seen,
    parse_k,
)
from pipelines.analysis.paths import DEFAULT_HEIGHT_M
from pipelines.choices import DEFAULT_DPI, Colouring, Style
from pipelines.runtime.arguments import check_choice, check_within
from pipelines.views.charts import COMPASS_POINTS
from pipelines.views.drape import COVERS, VOID, Drape, make_drape
from pipelines.views.hidden_surfaces import (
    LINE_HEIGHT_RAMP,
    draw_lines,
    find_hits,
    outline_ridges,
    visible_lines,
)
from pipelines.views.legend import add_drape_legend, add_height_bar, add_legend
from pipelines.views.panorama import FRAME_IN, Panorama, read_view_rays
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
from pipelines.views.scene import describe_length
from pipelines.views.viewpoints import choose_azimuth, choose_viewpoint
from terrain_io.geo.geodesics import azimuth_and_distance
from terrain_io.geo.places import PlaceLike, outside_error, parse_place
from terrain_io.support.arrays import Codes, Floats
from terrain_io.support.errors import UsageError
from terrain_io.terrain import Terrain, TerrainLike, as_terrain

MAX_RANGE_KM = 500

_RANGE_LINE_COUNT = 70
_MAX_SUMMIT_LABELS = 16
_HAZE_RGB = np.array([214, 226, 238], np.float32)
_ZENITH_RGB = np.array([150, 187, 226], np.float32)
_NEAR_GROUND_RGB = np.array([236, 233, 222], np.float32)
_NEAR_CREST_COLOUR = "#e0b000"
# A longer default range would show farther ground, but would be slower to draw.
_DEFAULT_RANGE_POSTS, _DEFAULT_RANGE_M = 350, 70_000
# More haze would give more sense of depth, but would wash out the skyline.
_MAX_HAZE_SHARE = 0.55
# The light comes from over the viewer's left shoulder.
_LIGHT_TURN_DEG = 105


def draw_perspective(
    terrain: TerrainLike,
    place: PlaceLike | None = None,
    *,
    height_m: float = DEFAULT_HEIGHT_M,
    azimuth_deg: float | None = None,
    field_deg: float = 90,
    min_range_km: float = 0,
    range_km: float | None = None,
    k: KFactor = STANDARD_K,
    exaggeration: float | None = None,
    sample: int | None = None,
    style: Style = "shaded",
    colouring: Colouring = "surface",
    dpi: int = DEFAULT_DPI,
) -> Picture:
    """Draw a terrain as it is seen from a place.

    Parameters
    ----------
    terrain : Terrain, Database, path or xarray object
        The heights to use: a data base, a single DEM, or anything else that `open_terrain` accepts.
    place : Place, str or (lat, lon), optional
        The viewpoint. By default, it is a place with a good view, near the highest ground.
    height_m : float, default 10
        The height of the eye above the ground, in metres.
    azimuth_deg : float, optional
        The direction of the middle of the view, in degrees from true north. By default, it is the
        direction in which there is most to see.
    field_deg : float, default 90
        The width of the view, from 1 to 360 degrees.
    min_range_km : float, default 0
        Ground that is nearer than this is left blank, but still hides what lies behind it.
    range_km : float, optional
        How far the view reaches, up to 500 km. By default, it suits the terrain and the height.
    k : float or str, default 4/3
        The effective earth-radius factor, which allows for refraction. Give a number, or text such
        as "4/3" or "flat".
    exaggeration : float, optional
        The factor by which vertical angles are stretched. By default, the ground fills the frame.
    sample : int, optional
        Draw only every nth post. By default, as many posts are drawn as the picture can show.
    style : {"shaded", "lines"}, default "shaded"
        Whether to draw a shaded surface, or lines of equal range with hidden parts removed.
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
        If the place cannot be understood, or if an argument is out of range.
    DataError
        If the terrain has no height at the viewpoint.
    FormatError
        If the terrain is missing or damaged.

    Examples
    --------
    >>> view = draw_perspective("sample/db", "49.28,-123.3", azimuth_deg=20, range_km=30, dpi=60)
    >>> view.save("north.png")
    """
    check_height(height_m)
    check_within("the azimuth", azimuth_deg, -360, 360)
    check_within("the field of view", field_deg, 1, 360)
    check_within("the range in km", range_km, 0.01, MAX_RANGE_KM)
    check_within("the exaggeration", exaggeration, 0.1, 1000)
    check_choice("the style", style, Style)
    check_dpi(dpi)
    terrain, k = as_terrain(terrain), parse_k(k)
    check_within("the least range in km", min_range_km, 0, MAX_RANGE_KM)
    range_km = range_km or _suitable_range_km(terrain, height_m, min_range_km)
    if not 0 <= min_range_km < range_km:
        raise UsageError(f"the least range must be from 0 to below the range, {range_km:g} km")
    range_m = range_km * 1000
    if place is None:
        place = choose_viewpoint(terrain, range_m, field_deg)
    place = parse_place(place, terrain)
    if not terrain.covers(place.lat, place.lon):
        raise outside_error(place, terrain)
    if azimuth_deg is None:
        azimuth_deg = choose_azimuth(terrain, place, range_m, field_deg)
    azimuths_deg = azimuth_deg + field_deg * np.linspace(-0.5, 0.5, round(FRAME_IN[0] * dpi))
    rays = read_view_rays(terrain, place, azimuths_deg, range_m, sample)
    view = Panorama(
        rays, azimuths_deg, eye_m=rays.ground_m + height_m, min_range_m=min_range_km * 1000, k=k
    )
    exaggeration = exaggeration or view.fitting_exaggeration()
    options = {
        "from": place.text or str(place),
        "height": height_m,
        "azimuth": azimuth_deg,
        "field": field_deg,
        "min-range-km": min_range_km or None,
        "range-km": range_km,
        "k": describe_k(k),
        "exaggeration": exaggeration,
        "sample": rays.scene.sample,
        "style": style,
        "colour": colouring,
        "dpi": dpi,
    }
    caption = (
        f"From {place}, {height_m:g} m above ground that is {rays.ground_m:.0f} m high, out to"
        f" {range_km:g} km with k = {describe_k(k)}. Vertical angles"
        f" \N{MULTIPLICATION SIGN}{exaggeration:g}; posts every"
        f" {describe_length(rays.scene.grid.spacing_m)}."
    )
    command = redraw_command("perspective", terrain, options)
    page = Page(
        "Perspective view", terrain, caption=caption, command=command, frame_in=FRAME_IN, dpi=dpi
    )
    _draw_view(page, view, view.frame_deg(exaggeration), style, colouring)
    return page.finish(view.findings)


def _suitable_range_km(terrain: Terrain, height_m: float, min_range_km: float) -> float:
    """Choose a default range, which is longer from high up and shorter on a small terrain."""
    area = terrain.bounds
    across_m = float(azimuth_and_distance(area.south, area.west, area.north, area.east)[1])
    wanted_m = max(
        min(_DEFAULT_RANGE_POSTS * terrain.spacing_m, _DEFAULT_RANGE_M), 15 * height_m, 2000
    )
    range_km = max(min(wanted_m, 0.6 * across_m) / 1000, 2 * min_range_km, 0.01)
    return min(round_number(range_km, (1, 1.5, 2, 3, 5, 7)), MAX_RANGE_KM)


def _draw_view(
    page: Page, view: Panorama, frame_deg: tuple[float, float], style: Style, colouring: Colouring
) -> None:
    axes, ends_deg = page.axes, (view.azimuths_deg[0], view.azimuths_deg[-1])
    if style == "shaded":
        scene = view.rays.scene
        light_deg = float(view.azimuths_deg.mean()) - _LIGHT_TURN_DEG
        drape = make_drape(
            scene, 0.8 * len(view.azimuths_deg), colouring, scene.is_inside, light_deg
        )
        rows_deg = np.linspace(*frame_deg, round(FRAME_IN[1] * page.figure.dpi))
        pixels = _render(view, drape, rows_deg)
        axes.imshow(pixels, extent=(*ends_deg, *frame_deg), origin="lower", interpolation="none")
        add_drape_legend(page, drape)
    else:
        _draw_range_lines(page, view)
    is_near = view.distances_m < view.min_range_m
    if is_near.any():
        near_crest_deg = np.fmax.reduce(view.angles_deg[:, is_near], axis=1)
        axes.plot(view.azimuths_deg, near_crest_deg, color=_NEAR_CREST_COLOUR, lw=1.2)
        label = f"Crest within {describe_length(view.min_range_m)}"
        add_legend(page, [Line2D([], [], color=_NEAR_CREST_COLOUR, label=label)])
    axes.set(xlim=ends_deg, ylim=frame_deg, aspect="auto")
    _label_axes(axes)
    _label_summits(axes, view)


def _render(view: Panorama, drape: Drape, rows_deg: Floats) -> Codes:
    """Render the shaded ground and the sky as RGB pixels, with the bottom row first."""
    rays, hits = view.rays, find_hits(view.angles_deg, rows_deg)
    distances_m = np.interp(hits.steps, np.arange(len(view.distances_m)), view.distances_m)
    colours = drape.sample(drape.colours(), *rays.posts(rays.ends[:, hits.columns], distances_m))
    colours[hits.is_cut_face & (hits.steps > 0)] = ImageColor.getrgb(COVERS[VOID][1])
    colours += (_HAZE_RGB - colours) * (_MAX_HAZE_SHARE * distances_m / rays.range_m)[:, None]
    colours[distances_m < view.min_range_m] = _NEAR_GROUND_RGB
    upward = np.linspace(-0.6, 1, len(rows_deg), dtype=np.float32).clip(0)[:, None, None]
    sky = _HAZE_RGB + 14 + (_ZENITH_RGB - _HAZE_RGB) * upward**1.5
    image = np.repeat(sky, len(view.azimuths_deg), axis=1)
    depths = np.full(image.shape[:2], np.inf, np.float32)
    image[hits.rows, hits.columns] = colours
    # Over a plain, distance grows quickly up the picture although there is no crest. So the depth
    # that finds crests counts only the steps that are hidden.
    hidden_steps = np.cumsum(~is_seen(view.angles_deg), axis=1, dtype=np.float32)
    depths[hits.rows, hits.columns] = hidden_steps[hits.columns, np.ceil(hits.steps).astype(int)]
    return outline_ridges(image, depths, len(view.distances_m) / 60)


def _draw_range_lines(page: Page, view: Panorama) -> None:
    """Draw lines of equal range, whose spacing grows fourfold from near to far."""
    first = int(np.searchsorted(view.distances_m, view.min_range_m))
    shares = np.cumsum(np.linspace(0.5, 2, _RANGE_LINE_COUNT))
    wanted_m = np.interp(shares, shares[[0, -1]], view.distances_m[[first, -1]])
    steps = np.unique(np.searchsorted(view.distances_m, wanted_m))
    shown_deg = np.where(view.is_void, np.nan, visible_lines(view.angles_deg))
    range_m = view.rays.scene.colour_range_m
    draw_lines(page.axes, view.azimuths_deg, shown_deg[:, steps], view.heights_m[:, steps], range_m)
    is_known = (shown_deg == view.skyline_deg[:, None]).any(axis=1)
    page.axes.plot(
        view.azimuths_deg, np.where(is_known, view.skyline_deg, np.nan), color=INK, lw=0.8
    )
    add_height_bar(page, range_m, LINE_HEIGHT_RAMP)


def _label_axes(axes: Axes) -> None:
    def format_azimuth(azimuth_deg: float, _: object) -> str:
        azimuth_deg = round(azimuth_deg, 6) % 360
        point = "" if azimuth_deg % 45 else f" {COMPASS_POINTS[int(azimuth_deg // 45)]}"
        return f"{azimuth_deg:g}°{point}"

    axes.xaxis.set_major_locator(MaxNLocator(10, steps=[1, 1.5, 3, 4.5, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(format_azimuth))
    axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter("{x:g}°")
    axes.set_xlabel("Azimuth from true north", size=LABEL_PT, color=INK)
    axes.set_ylabel("Angle above the level", size=LABEL_PT, color=INK)


def _label_summits(axes: Axes, view: Panorama) -> None:
    """Write the height and distance of the points that stand out on the skyline."""
    skyline_deg = view.skyline_deg
    window_rays = math.ceil(len(skyline_deg) / _MAX_SUMMIT_LABELS)
    for ray in range(window_rays // 2, len(skyline_deg) - window_rays // 2):
        start = max(ray - window_rays, 0)
        nearby_deg = skyline_deg[start : ray + window_rays]
        if start + nearby_deg.argmax() != ray or skyline_deg[ray] <= -90:
            continue
        step = np.nanargmax(view.angles_deg[ray])
        rise_deg = skyline_deg[ray] - nearby_deg.min()
        # The last point of a ray, or of the data, may only be part of the way up a slope.
        is_crest = np.isfinite(view.heights_m[ray, step + 1 : step + 2]).any()
        if view.is_void[ray, step] or not is_crest or rise_deg < np.ptp(axes.get_ylim()) / 100:
            continue
        axes.annotate(
            f"{view.heights_m[ray, step]:.0f} m\n{describe_length(view.distances_m[step])}",
            (view.azimuths_deg[ray], skyline_deg[ray]),
            (0, 14),
            textcoords="offset points",
            ha="center",
            size=LABEL_PT - 1,
            color=INK,
            arrowprops={"arrowstyle": "-", "color": FAINT_INK, "lw": 0.5, "shrinkA": 1},
        )
