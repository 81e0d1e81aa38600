"""PLOTPATH's profile, on curved-earth paper where rays are straight, and HORIZON's plot.

The latter has the skyline's angle, and beneath it how far away that is.
"""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pipelines.analysis.geometry import bulge_m
from pipelines.analysis.horizons import Horizon
from pipelines.analysis.listing import surface_name
from pipelines.analysis.profiles import Profile
from pipelines.views.charts import COMPASS_POINTS, Target, new_chart, save_chart
from pipelines.views.shading import SURFACE_COLOURS
from terrain_io.pagefile.words import Surface
from terrain_io.support.arrays import Floats

_INK, _CLEAR, _BLOCKED, _FRESNEL = "#33302b", "#1565c0", "#c62828", "#ef8f00"
_PLAIN_GROUND = "#cfc3a5"  # where the terrain has no surface codes at all
_FRESNEL_SHARE = 0.6
_SKYLINE_INK, _GROUND, _DOUBT, _DISTANCE = "#33302b", "#cfc3a5", "#c62828", "#1565c0"


def plot_profile(
    profile: Profile, target: Target, *, form: str | None = None, overwrite: bool = False
) -> None:
    """Draw it into a path or a binary file object, as "png", "svg" or "pdf"."""
    figure = new_chart(profile.headlines(), 5.6)
    axes, detail = figure.subplots(), profile.detail
    km = detail.distance_m / 1000
    rise_m = bulge_m(detail.distance_m, profile.length_m, profile.path.link.k)
    low_m, high_m = _height_limits(profile, rise_m)
    _draw_ground(axes, detail, rise_m, low_m)
    _draw_sight(axes, profile, rise_m)
    levels_m = MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(low_m, high_m)
    step_m = levels_m[1] - levels_m[0]
    for level_m in np.arange(levels_m[0] - rise_m.max() // step_m * step_m, high_m, step_m):
        axes.plot(km, level_m + rise_m, color=_INK, linewidth=0.4, alpha=0.3)
    axes.set_yticks(levels_m)
    axes.set(xlim=(-km[-1] / 100, km[-1] * 1.01), ylim=(low_m, high_m))
    axes.set(xlabel="Distance (km)", ylabel="Height above sea level (m)")
    figure.legend(loc="outside lower center", ncols=6, frameon=False, fontsize=9)
    save_chart(figure, target, form, overwrite)


def _height_limits(profile: Profile, rise_m: Floats) -> tuple[float, float]:
    sight, ground_m = profile.sight, profile.detail.elevation_m
    ray_m = sight.ray_m + rise_m
    drawn_m = [ground_m + rise_m, ray_m, ray_m + sight.fresnel_m, ray_m - sight.fresnel_m]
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
        heights_m = [ground_m[at], ray_m[at]]
        axes.plot([km[at]] * 2, heights_m, ":_", color=colour, label="worst clearance")


def plot_horizon(
    horizon: Horizon, target: Target, *, form: str | None = None, overwrite: bool = False
) -> None:
    """Draw it into a path or a binary file object, as "png", "svg" or "pdf"."""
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
