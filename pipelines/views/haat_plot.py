"""Plot a site's height above average terrain against azimuth, as a polar chart."""

import numpy as np
from matplotlib.projections.polar import PolarAxes
from matplotlib.ticker import MaxNLocator

from pipelines.analysis.average_terrain import Haat
from pipelines.views.charts import COMPASS_POINTS, ChartFile, new_chart, save_chart
from pipelines.views.picture import HALO, INK
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import UsageError

_HAAT_COLOUR, _EHAAT_COLOUR = "#1565c0", "#ef8f00"
_UNKNOWN_COLOUR, _BELOW_TERRAIN_COLOUR = "#c62828", "#cfc3a5"
_MAX_LABELLED_RADIALS = 24


def plot_haat(
    haat: Haat, target: ChartFile, *, form: str | None = None, overwrite: bool = False
) -> None:
    """Plot the height above average terrain of each radial at a site, as a polar chart.

    Parameters
    ----------
    haat : Haat
        The result of `pipelines.analysis.haat` for a single site.
    target : path or binary file object
        Where to write the chart.
    form : {"png", "svg", "pdf"}, optional
        The file format. By default, it follows the suffix of a path, and is PNG for a file object.
    overwrite : bool, default False
        Whether to replace a file that already exists.

    Raises
    ------
    UsageError
        If there is more than one site, or if the format is not known.
    OutputError
        If the file exists and `overwrite` is false, or if it cannot be written.

    Examples
    --------
    >>> plot_haat(haat("sample/db", "49.4,-123.1", height_m=50), "haat.png")
    """
    if len(haat.sites) != 1:
        raise UsageError("a plot of HAAT is of one site")
    figure = new_chart(haat.headlines(), 8.2)
    figure.set_figwidth(7.5)
    axes = PolarAxes(figure, figure.add_gridspec()[0], theta_offset=np.pi / 2, theta_direction=-1)
    figure.add_subplot(axes)
    angles, haat_m = np.radians(haat.azimuth_deg), haat.haat_m[0]
    circle = np.radians(np.arange(361))
    low_m, high_m = np.nanmin([*haat_m, 0]), np.nanmax([*haat_m, 0])
    span_m = max(high_m - low_m, 10)
    centre_m, rim_m = low_m - (0.35 * span_m if low_m < 0 else 0), high_m + 0.2 * span_m
    if low_m < 0:
        disc = axes.fill_between(circle, centre_m, 0, color=_BELOW_TERRAIN_COLOUR, alpha=0.5, lw=0)
        disc.set_label("below average terrain")
    is_labelled = angles.size <= _MAX_LABELLED_RADIALS
    closed = np.append(angles, 2 * np.pi), np.append(haat_m, haat_m[0])
    axes.plot(
        *closed, "o-", color=_HAAT_COLOUR, markersize=5 if is_labelled else 1.5, label="HAAT (m)"
    )
    if np.isfinite(haat.ehaat_m[0]):
        axes.plot(
            circle, np.full(circle.size, haat.ehaat_m[0]), "--", color=_EHAAT_COLOUR, label="EHAAT"
        )
    if (is_unknown := np.isnan(haat_m)).any():
        axes.vlines(angles[is_unknown], centre_m, rim_m, _UNKNOWN_COLOUR, ":", label="unknown")
    if is_labelled:
        _label_radials(axes, angles[~is_unknown], haat_m[~is_unknown])
    ticks = range(0, 360, 45)
    axes.set_thetagrids(
        ticks, [f"{name}\n{tick}°" for tick, name in zip(ticks, COMPASS_POINTS, strict=True)]
    )
    axes.set_ylim(centre_m, rim_m)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter("{x:g} m")
    axes.tick_params(labelsize=9, colors=INK, pad=8)
    axes.grid(alpha=0.4, linewidth=0.5)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    save_chart(figure, target, form, overwrite)


def _label_radials(axes: PolarAxes, angles: Floats, haat_m: Floats) -> None:
    for angle, value_m in zip(angles, haat_m, strict=True):
        outward_pt = 17 * np.sin(angle), 13 * np.cos(angle)
        label = axes.annotate(
            str(round(value_m)), (angle, value_m), outward_pt, textcoords="offset points"
        )
        label.set(ha="center", va="center", color=_HAAT_COLOUR, weight="bold", path_effects=HALO)
