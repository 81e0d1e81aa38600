"""Draw the legend, a column to the right of a picture that says what its colours mean.

Each function adds its entry below the last one, and moves `Page.legend_top_in` down past it.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from pipelines.views.drape import COVERS, Drape
from pipelines.views.picture import FAINT_INK, INK, LABEL_PT, Page
from pipelines.views.shading import HEIGHT_RAMP
from terrain_io.support.arrays import Floats

_BAR_WIDTH_IN, _BAR_HEIGHT_IN = 0.16, 1.5
_ENTRY_HEIGHT_IN = 0.175


def add_drape_legend(page: Page, drape: Drape) -> None:
    """Add a bar for the colours of heights, if any are shown, and a swatch for each cover."""
    counts = np.bincount(drape.covers.ravel())
    if counts[0]:
        add_height_bar(page, drape.range_m)
    add_legend(page, cover_swatches(np.flatnonzero(counts).tolist()))


def cover_swatches(covers: Iterable[int], alpha: float = 1) -> list[Artist]:
    return [
        Patch(
            label=COVERS[cover][0], facecolor=(COVERS[cover][1], alpha), edgecolor=FAINT_INK, lw=0.4
        )
        for cover in covers
        if cover in COVERS
    ]


def add_height_bar(page: Page, range_m: tuple[float, float], ramp: Floats = HEIGHT_RAMP) -> None:
    page.write(page.legend_left_in, page.legend_top_in, "Height (m)")
    bar = page.add_axes(
        page.legend_left_in, page.legend_top_in + 0.25, _BAR_WIDTH_IN, _BAR_HEIGHT_IN
    )
    bar.imshow(ramp[:, None] / 255, extent=(0, 1, *range_m), origin="lower", aspect="auto")
    bar.set_xticks([])
    bar.yaxis.tick_right()
    bar.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    bar.yaxis.set_major_formatter("{x:g}")
    page.legend_top_in += _BAR_HEIGHT_IN + 0.45


def add_legend(page: Page, entries: Sequence[Artist]) -> None:
    if not entries:
        return
    page.figure.legend(
        handles=entries,
        loc="upper left",
        bbox_to_anchor=(page.legend_left_in, page.legend_top_in),
        bbox_transform=page.inches,
        frameon=False,
        fontsize=LABEL_PT,
        labelcolor=INK,
        borderpad=0,
        borderaxespad=0,
        handlelength=1.5,
        handletextpad=0.6,
    )
    page.legend_top_in += _ENTRY_HEIGHT_IN * len(entries) + 0.2


def add_north_arrow(page: Page, right: float, up: float, label: str = "N") -> None:
    """Add an arrow that points along (`right`, `up`), a vector that is at most 1 long."""
    axes = page.add_axes(page.legend_left_in, page.legend_top_in, 0.8, 0.8)
    axes.set(xlim=(-1.6, 1.6), ylim=(-1.6, 1.6))
    axes.set_axis_off()
    tip, wing = np.array([right, up]), np.array([up, -right]) * 0.33
    for side, colour in (wing, INK), (-wing, "white"):
        axes.fill(*np.array([tip, side - tip, -0.55 * tip]).T, fc=colour, ec=INK, lw=0.6)
    x, y = tip * (1 + 0.45 / max(np.hypot(right, up), 1e-6))
    axes.text(x, y, label, size=LABEL_PT, color=INK, ha="center", va="center", weight="bold")
    page.legend_top_in += 0.9
