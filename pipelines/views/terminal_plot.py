"""Plot a profile or a horizon in characters, for a terminal."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pipelines.analysis.geometry import bulge_m
from terrain_io.support.arrays import Floats

if TYPE_CHECKING:
    from pipelines.analysis.horizons import Horizon
    from pipelines.analysis.profiles import Profile

_LABEL_COLUMNS = 9
_MIN_COLUMNS, _MAX_COLUMNS = 40, 132
_TICK_COUNT = 5


@dataclass(frozen=True)
class Screen:
    """The room for a plot, and whether the terminal can show block characters."""

    columns: int = 80
    rows: int = 14
    is_unicode: bool = True

    @property
    def plot_columns(self) -> int:
        return int(np.clip(self.columns, _MIN_COLUMNS, _MAX_COLUMNS)) - _LABEL_COLUMNS - 2


def profile_text(profile: "Profile", screen: Screen) -> str:
    """Draw the ground at its true heights, the sight line in dots, and ? for what is unknown.

    The earth's curve is in the sight line, which sags towards the ground.
    """
    ground_m = _resample_to_columns(profile.detail.elevation_m, screen.plot_columns)
    at_m = np.linspace(0, profile.length_m, screen.plot_columns)
    ends_m = np.linspace(profile.sight.ray_m[0], profile.sight.ray_m[-1], screen.plot_columns)
    ray_m = ends_m - bulge_m(at_m, profile.length_m, profile.path.link.k)
    if np.isfinite(ground_m).any():
        # A ray that sags far below the ground is cut off, or it would squash the picture.
        lowest_m, top_m = np.nanmin(ground_m), np.nanmax(np.fmax(ground_m, ray_m))
        ray_m[ray_m < lowest_m - (top_m - lowest_m) / screen.rows] = np.nan
    length_km = profile.length_m / 1000
    return _plot_text(ground_m, ray_m, screen, label_format="{:.0f} m", end=length_km, unit="km")


def horizon_text(horizon: "Horizon", screen: Screen) -> str:
    """Draw the angle of the skyline against azimuth."""
    angles_deg = _resample_to_columns(
        np.append(horizon.angle_deg, horizon.angle_deg[0]), screen.plot_columns
    )
    no_line = np.full_like(angles_deg, np.nan)
    return _plot_text(angles_deg, no_line, screen, label_format="{:.2f}", end=360, unit="deg")


def _resample_to_columns(values: Floats, columns: int) -> Floats:
    """Take the greatest value in each column, so that no peak is lost, or NaN if any is NaN."""
    if len(values) < columns:
        return np.interp(np.linspace(0, 1, columns), np.linspace(0, 1, len(values)), values)
    return np.maximum.reduceat(values, np.arange(columns) * len(values) // columns)


def _plot_text(
    filled: Floats, line: Floats, screen: Screen, label_format: str, end: float, unit: str
) -> str:
    """Draw `filled` as an area and `line` as dots, over an axis from 0 to `end`."""
    known = np.concatenate([filled, line])
    known = known[np.isfinite(known)]
    low, high = (known.min(), known.max()) if known.size else (0, 0)
    row_height = ((high - low) or 1) / (screen.rows - 1)
    low -= row_height / 2
    shades, dot = (" ▁▂▃▄▅▆▇█", "·") if screen.is_unicode else (" __--=###", ".")
    lines = []
    for row in reversed(range(screen.rows)):
        eighths = np.nan_to_num(((filled - low) / row_height - row) * 8).round().clip(0, 8)
        cells = np.array(list(shades))[eighths.astype(int)]
        cells[(np.floor((line - low) / row_height) == row) & (eighths < 4)] = dot
        cells[np.isnan(filled) & (row == 0)] = "?"
        is_labelled = row % 4 == 0 or row == screen.rows - 1
        text = label_format.format(low + (row + 0.5) * row_height) if is_labelled else ""
        lines.append(f"{text:>{_LABEL_COLUMNS - 1}} |{''.join(cells)}".rstrip())
    return "\n".join([*lines, *_bottom_axis(len(filled), end, unit)])


def _bottom_axis(columns: int, end: float, unit: str) -> list[str]:
    rule, labels = ["-"] * columns, ""
    for share in np.linspace(0, 1, _TICK_COUNT):
        at = round(share * (columns - 1))
        text = f"{end:.4g} {unit}" if share == 1 else f"{share * end:.4g}"
        rule[at] = "+"
        labels = labels.ljust(min(at - len(text) // 2, columns - len(text))) + text
    return [" " * (_LABEL_COLUMNS + 1) + text for text in ("".join(rule), labels)]
