"""Plot a skyline's angle and distance against azimuth."""

from itertools import cycle

import numpy as np

from pipelines.analysis.horizons import Horizon
from pipelines.views.charts import COMPASS_POINTS, ChartFile, new_chart, save_chart

_SKYLINE_COLOUR, _GROUND_COLOUR = "#33302b", "#cfc3a5"
_PARTIAL_COLOUR, _DISTANCE_COLOUR = "#c62828", "#1565c0"


def plot_horizon(
    horizon: Horizon, target: ChartFile, *, form: str | None = None, overwrite: bool = False
) -> None:
    """Plot the angle of a skyline against azimuth, with its distance underneath.

    Parameters
    ----------
    horizon : Horizon
        The result of `pipelines.analysis.horizon`.
    target : path or binary file object
        Where to write the chart.
    form : {"png", "svg", "pdf"}, optional
        The file format. By default, it follows the suffix of a path, and is PNG for a file object.
    overwrite : bool, default False
        Whether to replace a file that already exists.

    Raises
    ------
    UsageError
        If the format is not known.
    OutputError
        If the file exists and `overwrite` is false, or if it cannot be written.

    Examples
    --------
    >>> plot_horizon(horizon("sample/db", "49.3,-123.1", range_km=20), "skyline.png")
    """
    figure = new_chart(horizon.headlines(), 6.2)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    azimuth_deg = np.append(horizon.azimuth_deg, 360)
    # The first ray is repeated at 360 degrees.
    arrays = horizon.angle_deg, horizon.distance_km, horizon.searched_km, horizon.is_partial
    angle_deg, distance_km, searched_km, is_partial = (np.append(each, each[0]) for each in arrays)
    low_deg, high_deg = np.nanmin([*angle_deg, 0]), np.nanmax([*angle_deg, 0])
    margin_deg = max(high_deg - low_deg, 0.2) * 0.12
    upper.fill_between(
        azimuth_deg, low_deg - margin_deg, angle_deg, color=_GROUND_COLOUR, linewidth=0
    )
    upper.plot(azimuth_deg, angle_deg, color=_SKYLINE_COLOUR, linewidth=1, label="horizon")
    if is_partial.any():
        floor_deg = np.full(is_partial.sum(), low_deg - margin_deg * 0.75)
        label = "the search met a void or the data's edge"
        upper.plot(azimuth_deg[is_partial], floor_deg, "|", color=_PARTIAL_COLOUR, label=label)
    upper.axhline(0, color=_SKYLINE_COLOUR, linewidth=0.6, linestyle="--")
    upper.set(ylim=(low_deg - margin_deg, high_deg + margin_deg), ylabel="Angle (degrees)")
    lower.fill_between(azimuth_deg, searched_km, color="#e6e6e6", label="distance searched")
    lower.plot(
        azimuth_deg, distance_km, ".", color=_DISTANCE_COLOUR, markersize=3, label="to the horizon"
    )
    ticks = range(0, 361, 45)
    lower.set_xticks(ticks, [f"{tick}\n{name}" for tick, name in zip(ticks, cycle(COMPASS_POINTS))])
    lower.set(xlim=(0, 360), ylim=(0, None))
    lower.set(xlabel="Azimuth (degrees from true north)", ylabel="Distance (km)")
    for axes in (upper, lower):
        axes.grid(alpha=0.3, linewidth=0.5)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    save_chart(figure, target, form, overwrite)
