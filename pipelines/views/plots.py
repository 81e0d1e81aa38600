"""PLOTPATH's profile, on curved-earth paper where rays are straight, and HORIZON's plot.

The latter has the skyline's angle, and beneath it how far away that is.
"""

import math
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pipelines.analysis.geometry import MAX_HEIGHT_M, bulge_m
from pipelines.analysis.horizons import Horizon
from pipelines.analysis.listing import surface_name
from pipelines.analysis.profiles import Profile
from pipelines.runtime.arguments import check_within
from pipelines.views.charts import COMPASS_POINTS, ChartFile, new_chart, save_chart
from pipelines.views.picture import HALO, METRES_PER_INCH
from pipelines.views.shading import SURFACE_COLOURS
from terrain_io.pagefile.words import Surface
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import UsageError

_INK, _CLEAR, _BLOCKED, _FRESNEL = "#33302b", "#1565c0", "#c62828", "#ef8f00"
_PLAIN_GROUND = "#cfc3a5"  # where the terrain has no surface codes at all
_FRESNEL_SHARE = 0.6
_CLUTTER = "#2f5d34"
_FRAME_SIDES_IN = 0.1, 40
_SKYLINE_INK, _GROUND, _DOUBT, _DISTANCE = "#33302b", "#cfc3a5", "#c62828", "#1565c0"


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
    """Draw `profile`, with its sight line, over the curved earth.

    `target` is a path or a binary file object. `form` is "png", "svg" or "pdf": by default the
    path's suffix, or PNG for a file object.

    `limits_m` are the ends of the height axis. Distances are printed at 1 to `scale`, and heights
    `exaggeration` times as large. By default all three fit the ground to a page.

    Example:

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
    rise_m = bulge_m(detail.distance_m, profile.length_m, profile.path.link.k)
    low_m, high_m = limits_m or _height_limits(profile, rise_m)
    _draw_ground(axes, detail, rise_m, low_m)
    _draw_sight(axes, profile, rise_m)
    _draw_levels(axes, profile, low_m, high_m)
    axes.set(xlim=(-km[-1] / 100, km[-1] * 1.01), ylim=(low_m, high_m))
    axes.set(xlabel="Distance (km)", ylabel="Height above sea level (m)")
    figure.legend(loc="outside lower center", ncols=6, frameon=False, fontsize=9)
    if scale or exaggeration:
        _set_scales(figure, axes, scale, exaggeration)
    save_chart(figure, target, form, overwrite)


def _draw_levels(axes: Axes, profile: Profile, low_m: float, high_m: float) -> None:
    """Draw lines of equal height, and name them at mid-path: the axis is true only at the ends."""
    along_m = np.linspace(0, profile.length_m, 101)
    rise_m = bulge_m(along_m, profile.length_m, profile.path.link.k)
    middle_m, locator = float(rise_m[50]), MaxNLocator(8, steps=[1, 2, 5, 10])
    ticks_m = locator.tick_values(0, max(high_m - low_m, abs(middle_m) / 5))
    step_m = ticks_m[1] - ticks_m[0]
    first, last = (low_m - max(middle_m, 0)) // step_m, (high_m - min(middle_m, 0)) // step_m
    levels_m, margin_m = np.arange(first, last + 1) * step_m + 0.0, (high_m - low_m) / 50
    for level_m in levels_m:
        axes.plot(along_m / 1000, level_m + rise_m, color=_INK, linewidth=0.4, alpha=0.3)
        if (
            abs(middle_m) > margin_m / 4
            and low_m + margin_m < level_m + middle_m < high_m - margin_m
        ):
            label = axes.text(along_m[50] / 1000, level_m + middle_m, f"{level_m:g} m")
            label.set(ha="center", va="center", size=7.5, color=_INK, path_effects=HALO)
    axes.set_yticks(levels_m)


def _set_scales(
    figure: Figure, axes: Axes, scale: float | None, exaggeration: float | None
) -> None:
    """Size the frame to true scales, and the page to hold it."""
    figure.draw_without_rendering()
    page_in = figure.get_size_inches()
    fitted_in = axes.get_position().size * page_in
    across_m, up_m = np.ptp(axes.get_xlim()) * 1000, np.ptp(axes.get_ylim())
    scale = scale or across_m / METRES_PER_INCH / fitted_in[0]
    exaggeration = exaggeration or fitted_in[1] * METRES_PER_INCH * scale / up_m
    frame_in = np.array([across_m, up_m * exaggeration]) / scale / METRES_PER_INCH
    if not _FRAME_SIDES_IN[0] <= frame_in.min() <= frame_in.max() <= _FRAME_SIDES_IN[1]:
        raise UsageError(
            "the plot would be {:.3g} by {:.3g} cm".format(*frame_in * 2.54)
            + "; a side may be from {:.2g} to {:.0f} cm".format(
                *np.multiply(_FRAME_SIDES_IN, 2.54)
            ),
            "Change its scale, its exaggeration or its limits.",
        )
    axes.set_xlabel(
        f"Distance (km), at 1:{scale:,.0f}; heights exaggerated {exaggeration:.3g} times"
    )
    if frame_in[1] < 2:
        axes.set_ylabel("Height (m)")
        axes.set_yticks(
            [tick for tick in axes.get_yticks() if np.clip(tick, *axes.get_ylim()) == tick][
                :: math.ceil(1.5 / frame_in[1])
            ]
        )
    width_in, height_in = page_in + np.maximum(frame_in - fitted_in, [0, 1 - fitted_in[1]])
    figure.set_size_inches(width_in, height_in)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    box = axes.get_position()
    axes.set_position((box.x0, box.y0, frame_in[0] / width_in, frame_in[1] / height_in))


def _height_limits(profile: Profile, rise_m: Floats) -> tuple[float, float]:
    sight, ground_m = profile.sight, profile.detail.elevation_m
    ray_m = sight.ray_m + rise_m
    drawn_m = [
        ground_m + rise_m,
        profile.detail.top_m + rise_m,
        ray_m,
        ray_m + sight.fresnel_m,
        ray_m - sight.fresnel_m,
    ]
    if np.isnan(drawn_m).all():
        return 0, 100
    low_m, high_m = float(np.nanmin(drawn_m)), float(np.nanmax(drawn_m))
    margin_m = max(high_m - low_m, 50) * 0.12
    return low_m - margin_m, high_m + margin_m


def _draw_ground(axes: Axes, detail: Profile, rise_m: Floats, low_m: float) -> None:
    """Draw the ground. Each point's colour reaches halfway to its neighbours."""
    halves = np.arange(2 * len(rise_m) - 1) / 2
    km, top_m = (
        np.interp(halves, halves[::2], values)
        for values in (detail.distance_m / 1000, detail.elevation_m + rise_m)
    )
    is_known, has_codes = np.isfinite(detail.elevation_m), detail.surface.any()
    for code in np.unique(detail.surface[is_known]).tolist():
        is_near = np.interp(halves, halves[::2], detail.surface == code) > 0
        colour = SURFACE_COLOURS[Surface(code)] if has_codes else _PLAIN_GROUND
        name = surface_name(code) if code else "surface unknown" if has_codes else "ground"
        axes.fill_between(km, low_m, top_m, where=is_near, color=colour, linewidth=0, label=name)
    axes.plot(km, top_m, color=_INK, linewidth=0.9)
    if detail.clutter_m.any():
        crown_m = top_m + np.interp(halves, halves[::2], detail.clutter_m)
        axes.fill_between(km, top_m, crown_m, color=_CLUTTER, alpha=0.75, lw=0, label="clutter")
    if not is_known.all():
        is_gap = np.interp(halves, halves[::2], is_known) < 1
        is_gap = np.convolve(is_gap, [1, 1, 1], "same") > 0
        axes.fill_between(
            km, 0, 1, where=is_gap, transform=axes.get_xaxis_transform(),
            facecolor="none", edgecolor="#b0b0b0", hatch="//", linewidth=0, label="no heights",
        )  # fmt: skip


def _draw_sight(axes: Axes, profile: Profile, rise_m: Floats) -> None:
    sight, km = profile.sight, profile.detail.distance_m / 1000
    ray_m, ground_m = sight.ray_m + rise_m, profile.detail.elevation_m + rise_m
    if np.isnan(ray_m).all():
        return
    colour = {True: _CLEAR, False: _BLOCKED, None: _INK}[sight.is_clear]
    if profile.path.link.frequency_mhz:
        below_m, above_m = ray_m - sight.fresnel_m, ray_m + sight.fresnel_m
        axes.fill_between(
            km, below_m, above_m, color=_FRESNEL, alpha=0.18, zorder=0, label="first Fresnel zone"
        )
        inner_m = ray_m - _FRESNEL_SHARE * sight.fresnel_m
        axes.plot(km, inner_m, "--", color=_FRESNEL, linewidth=1, label=f"{_FRESNEL_SHARE} of it")
    axes.plot(km, ray_m, color=colour, linewidth=1.3, label="line of sight")
    axes.vlines(km[[0, -1]], ground_m[[0, -1]], ray_m[[0, -1]], color=_INK, linewidth=2)
    axes.plot(km[[0, -1]], ray_m[[0, -1]], "o", color=_INK, markersize=4)
    if np.isfinite(sight.worst_clearance_m.value):
        at = np.searchsorted(sight.distance_m, sight.worst_clearance_m.distance_m)
        heights_m = [profile.detail.top_m[at] + rise_m[at], ray_m[at]]
        axes.plot([km[at]] * 2, heights_m, ":_", color=colour, label="worst clearance")


def plot_horizon(
    horizon: Horizon, target: ChartFile, *, form: str | None = None, overwrite: bool = False
) -> None:
    """Draw the angle and the distance of `horizon` against azimuth.

    `target` and `form` are as for `plot_profile`.
    """
    figure = new_chart(horizon.headlines(), 6.2)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    azimuth_deg = np.append(horizon.azimuth_deg, 360)
    angle_deg, distance_km, searched_km, is_partial = (
        np.append(values, values[0])
        for values in (
            horizon.angle_deg,
            horizon.distance_km,
            horizon.searched_km,
            horizon.is_partial,
        )
    )
    low_deg, high_deg = np.nanmin([*angle_deg, 0]), np.nanmax([*angle_deg, 0])
    margin_deg = max(high_deg - low_deg, 0.2) * 0.12
    upper.fill_between(azimuth_deg, low_deg - margin_deg, angle_deg, color=_GROUND, linewidth=0)
    upper.plot(azimuth_deg, angle_deg, color=_SKYLINE_INK, linewidth=1, label="horizon")
    if is_partial.any():
        floor_deg = np.full(is_partial.sum(), low_deg - margin_deg * 0.75)
        label = "the search met a void or the data's edge"
        upper.plot(azimuth_deg[is_partial], floor_deg, "|", color=_DOUBT, label=label)
    upper.axhline(0, color=_SKYLINE_INK, linewidth=0.6, linestyle="--")
    upper.set(ylim=(low_deg - margin_deg, high_deg + margin_deg), ylabel="Angle (degrees)")
    lower.fill_between(azimuth_deg, searched_km, color="#e6e6e6", label="distance searched")
    lower.plot(azimuth_deg, distance_km, ".", color=_DISTANCE, markersize=3, label="to the horizon")
    ticks = range(0, 361, 45)
    lower.set_xticks(ticks, [f"{tick}\n{name}" for tick, name in zip(ticks, cycle(COMPASS_POINTS))])
    lower.set(xlim=(0, 360), ylim=(0, None))
    lower.set(xlabel="Azimuth (degrees from true north)", ylabel="Distance (km)")
    for axes in (upper, lower):
        axes.grid(alpha=0.3, linewidth=0.5)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    save_chart(figure, target, form, overwrite)
