"""Plot a profile as on curved-earth paper, where rays are straight.

This does the job of the program PLOTPATH in the 1982 CRC report.
"""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pipelines.analysis.geometry import MAX_HEIGHT_M, bulge_m
from pipelines.analysis.listing import surface_name
from pipelines.analysis.profiles import Profile
from pipelines.runtime.arguments import check_within
from pipelines.views.charts import ChartFile, new_chart, save_chart
from pipelines.views.picture import HALO, METRES_PER_INCH
from pipelines.views.shading import SURFACE_COLOURS
from terrain_io.pagefile.words import Surface
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import UsageError

_INK_COLOUR = "#33302b"
_SIGHT_COLOURS_BY_IS_CLEAR = {True: "#1565c0", False: "#c62828", None: _INK_COLOUR}
_FRESNEL_COLOUR, _CLUTTER_COLOUR, _UNCODED_GROUND_COLOUR = "#ef8f00", "#2f5d34", "#cfc3a5"
# Planners ask that this share of the first Fresnel zone's radius be clear.
_REQUIRED_FRESNEL_SHARE = 0.6
_MIN_FRAME_SIDE_IN, _MAX_FRAME_SIDE_IN = 0.1, 40
_CM_PER_INCH = 2.54


def plot_profile(
    profile: Profile,
    target: ChartFile,
    *,
    form: str | None = None,
    overwrite: bool = False,
    limits_m: tuple[float, float] | None = None,
    scale: float | None = None,
    exaggeration: float | None = None,
) -> None:
    """Plot a profile and its sight line over the curved earth.

    The earth is drawn with its effective radius, so the sight line is straight.

    Parameters
    ----------
    profile : Profile
        The result of `pipelines.analysis.profile`.
    target : path or binary file object
        Where to write the chart.
    form : {"png", "svg", "pdf"}, optional
        The file format. By default, it follows the suffix of a path, and is PNG for a file object.
    overwrite : bool, default False
        Whether to replace a file that already exists.
    limits_m : (float, float), optional
        The bottom and the top of the height axis, in metres. By default, they fit the ground.
    scale : float, optional
        The denominator of the scale of distances, when the chart is printed at full size. By
        default, the path fills the page.
    exaggeration : float, optional
        The scale of heights divided by the scale of distances. By default, the heights fill the
        page.

    Raises
    ------
    UsageError
        If an argument is out of range, the format is not known, or the scales would make a side of
        the frame shorter than 2.5 mm or longer than about 1 m.
    OutputError
        If the file exists and `overwrite` is false, or if it cannot be written.

    Examples
    --------
    >>> plot_profile(profile("sample/db", "49.3,-123.1", "49.2,-124.0"), "path.png")
    """
    check_within("the scale's denominator", scale, 10, 1e9)
    check_within("the exaggeration", exaggeration, 0.1, 10_000)
    if limits_m and not -MAX_HEIGHT_M <= limits_m[0] <= limits_m[1] - 1 < MAX_HEIGHT_M:
        cause = "a plot cannot run from {:g} to {:g} m".format(*limits_m)
        raise UsageError(cause, "Give the lower height first, and at least 1 m below the other.")
    headlines = profile.headlines()
    figure = new_chart(headlines, 5.1 + 0.17 * len(headlines))
    axes, detail = figure.subplots(), profile.detail
    km = detail.distance_m / 1000
    earth_bulge_m = bulge_m(detail.distance_m, profile.length_m, profile.path.link.k)
    low_m, high_m = limits_m or _height_limits(profile, earth_bulge_m)
    _draw_ground(axes, detail, earth_bulge_m, low_m)
    _draw_sight(axes, profile, earth_bulge_m)
    _draw_height_lines(axes, profile, low_m, high_m)
    axes.set(xlim=(-km[-1] / 100, km[-1] * 1.01), ylim=(low_m, high_m))
    axes.set(xlabel="Distance (km)", ylabel="Height above sea level (m)")
    figure.legend(loc="outside lower center", ncols=6, frameon=False, fontsize=9)
    if scale or exaggeration:
        _set_scales(figure, axes, scale, exaggeration)
    save_chart(figure, target, form, overwrite)


def _draw_height_lines(axes: Axes, profile: Profile, low_m: float, high_m: float) -> None:
    """Draw curves of equal height, labelled at mid-path since the axis is true only at the ends."""
    along_m = np.linspace(0, profile.length_m, 101)
    earth_bulge_m = bulge_m(along_m, profile.length_m, profile.path.link.k)
    mid_bulge_m = float(earth_bulge_m[50])
    locator = MaxNLocator(8, steps=[1, 2, 5, 10])
    ticks_m = locator.tick_values(0, max(high_m - low_m, abs(mid_bulge_m) / 5))
    step_m = ticks_m[1] - ticks_m[0]
    first, last = (low_m - max(mid_bulge_m, 0)) // step_m, (high_m - min(mid_bulge_m, 0)) // step_m
    levels_m = np.arange(first, last + 1) * step_m + 0.0  # Adding zero turns -0.0 into 0.0.
    margin_m = (high_m - low_m) / 50
    is_visibly_curved = abs(mid_bulge_m) > margin_m / 4
    for level_m in levels_m:
        axes.plot(
            along_m / 1000, level_m + earth_bulge_m, color=_INK_COLOUR, linewidth=0.4, alpha=0.3
        )
        if is_visibly_curved and low_m + margin_m < level_m + mid_bulge_m < high_m - margin_m:
            label = axes.text(along_m[50] / 1000, level_m + mid_bulge_m, f"{level_m:g} m")
            label.set(ha="center", va="center", size=7.5, color=_INK_COLOUR, path_effects=HALO)
    axes.set_yticks(levels_m)


def _set_scales(
    figure: Figure, axes: Axes, scale: float | None, exaggeration: float | None
) -> None:
    """Resize the frame to the given scales, and the page to hold the frame."""
    figure.draw_without_rendering()
    page_in = figure.get_size_inches()
    fitted_in = axes.get_position().size * page_in
    across_m, up_m = np.ptp(axes.get_xlim()) * 1000, np.ptp(axes.get_ylim())
    scale = scale or across_m / METRES_PER_INCH / fitted_in[0]
    exaggeration = exaggeration or fitted_in[1] * METRES_PER_INCH * scale / up_m
    frame_in = np.array([across_m, up_m * exaggeration]) / scale / METRES_PER_INCH
    if not _MIN_FRAME_SIDE_IN <= frame_in.min() <= frame_in.max() <= _MAX_FRAME_SIDE_IN:
        width_cm, height_cm = frame_in * _CM_PER_INCH
        min_cm, max_cm = _MIN_FRAME_SIDE_IN * _CM_PER_INCH, _MAX_FRAME_SIDE_IN * _CM_PER_INCH
        raise UsageError(
            f"the plot would be {width_cm:.3g} by {height_cm:.3g} cm;"
            f" a side may be from {min_cm:.2g} to {max_cm:.0f} cm",
            "Change its scale, its exaggeration or its limits.",
        )
    axes.set_xlabel(
        f"Distance (km), at 1:{scale:,.0f}; heights exaggerated {exaggeration:.3g} times"
    )
    if frame_in[1] < 2:  # A low frame has no room for the whole title or for every tick.
        axes.set_ylabel("Height (m)")
        low_m, high_m = axes.get_ylim()
        ticks_m = [tick for tick in axes.get_yticks() if low_m <= tick <= high_m]
        axes.set_yticks(ticks_m[:: math.ceil(1.5 / frame_in[1])])
    width_in, height_in = page_in + np.maximum(frame_in - fitted_in, [0, 1 - fitted_in[1]])
    figure.set_size_inches(width_in, height_in)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    box = axes.get_position()
    axes.set_position((box.x0, box.y0, frame_in[0] / width_in, frame_in[1] / height_in))


def _height_limits(profile: Profile, earth_bulge_m: Floats) -> tuple[float, float]:
    """Choose limits for the height axis that show the ground, the ray and its Fresnel zone."""
    sight, ground_m = profile.sight, profile.detail.elevation_m
    ray_m = sight.ray_m + earth_bulge_m
    drawn_m = [
        ground_m + earth_bulge_m,
        profile.detail.top_m + earth_bulge_m,
        ray_m,
        ray_m + sight.fresnel_m,
        ray_m - sight.fresnel_m,
    ]
    if np.isnan(drawn_m).all():
        return 0, 100
    low_m, high_m = float(np.nanmin(drawn_m)), float(np.nanmax(drawn_m))
    margin_m = max(high_m - low_m, 50) * 0.12
    return low_m - margin_m, high_m + margin_m


def _draw_ground(axes: Axes, detail: Profile, earth_bulge_m: Floats, low_m: float) -> None:
    """Draw the ground. Each point's colour reaches halfway to its neighbours."""
    half_steps = np.arange(2 * len(earth_bulge_m) - 1) / 2
    km, top_m = (
        np.interp(half_steps, half_steps[::2], values)
        for values in (detail.distance_m / 1000, detail.elevation_m + earth_bulge_m)
    )
    is_known, has_codes = np.isfinite(detail.elevation_m), detail.surface.any()
    uncoded_name = "surface unknown" if has_codes else "ground"
    for code in np.unique(detail.surface[is_known]).tolist():
        is_near = np.interp(half_steps, half_steps[::2], detail.surface == code) > 0
        colour = SURFACE_COLOURS[Surface(code)] if has_codes else _UNCODED_GROUND_COLOUR
        name = surface_name(code) if code else uncoded_name
        axes.fill_between(km, low_m, top_m, where=is_near, color=colour, linewidth=0, label=name)
    axes.plot(km, top_m, color=_INK_COLOUR, linewidth=0.9)
    if detail.clutter_m.any():
        crown_m = top_m + np.interp(half_steps, half_steps[::2], detail.clutter_m)
        axes.fill_between(
            km, top_m, crown_m, color=_CLUTTER_COLOUR, alpha=0.75, lw=0, label="clutter"
        )
    if not is_known.all():
        is_gap = np.interp(half_steps, half_steps[::2], is_known) < 1
        is_gap = np.convolve(is_gap, [1, 1, 1], "same") > 0
        axes.fill_between(
            km, 0, 1, where=is_gap, transform=axes.get_xaxis_transform(),
            facecolor="none", edgecolor="#b0b0b0", hatch="//", linewidth=0, label="no heights",
        )  # fmt: skip


def _draw_sight(axes: Axes, profile: Profile, earth_bulge_m: Floats) -> None:
    sight, km = profile.sight, profile.detail.distance_m / 1000
    ray_m, ground_m = sight.ray_m + earth_bulge_m, profile.detail.elevation_m + earth_bulge_m
    if np.isnan(ray_m).all():
        return
    colour = _SIGHT_COLOURS_BY_IS_CLEAR[sight.is_clear]
    if profile.path.link.frequency_mhz:
        below_m, above_m = ray_m - sight.fresnel_m, ray_m + sight.fresnel_m
        zone = axes.fill_between(km, below_m, above_m, color=_FRESNEL_COLOUR, alpha=0.18, zorder=0)
        zone.set_label("first Fresnel zone")
        inner_m = ray_m - _REQUIRED_FRESNEL_SHARE * sight.fresnel_m
        label = f"{_REQUIRED_FRESNEL_SHARE} of it"
        axes.plot(km, inner_m, "--", color=_FRESNEL_COLOUR, linewidth=1, label=label)
    axes.plot(km, ray_m, color=colour, linewidth=1.3, label="line of sight")
    axes.vlines(km[[0, -1]], ground_m[[0, -1]], ray_m[[0, -1]], color=_INK_COLOUR, linewidth=2)
    axes.plot(km[[0, -1]], ray_m[[0, -1]], "o", color=_INK_COLOUR, markersize=4)
    if np.isfinite(sight.worst_clearance_m.value):
        at = np.searchsorted(sight.distance_m, sight.worst_clearance_m.distance_m)
        heights_m = [profile.detail.top_m[at] + earth_bulge_m[at], ray_m[at]]
        axes.plot([km[at]] * 2, heights_m, ":_", color=colour, label="worst clearance")
