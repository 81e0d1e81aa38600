"""The map of how each source differs from the ground under it."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np
from PIL import ImageColor

from pipelines.build.origins import difference_maps
from pipelines.build.receipts import origins_name
from pipelines.build.report.overview import encode_png, frame_of_windows, nearest_nodes
from pipelines.mosaic.overlap import DifferenceMap
from terrain_io.geo.grid import Grid
from terrain_io.pagefile.database import Database
from terrain_io.support.arrays import Codes

_STEPS_M = (-100, -30, -10, 10, 30, 100)
# The colours go from blue to red, which colour-blind readers can tell apart too.
DIFFERENCE_LEGEND = (
    ("over 100 m lower", "#2166ac"),
    ("30 to 100", "#67a9cf"),
    ("10 to 30", "#d1e5f0"),
    ("within 10 m", "#e4e4e4"),
    ("10 to 30", "#fddbc7"),
    ("30 to 100", "#ef8a62"),
    ("over 100 m higher", "#b2182b"),
)


def draw_differences(database: Database) -> tuple[Grid, bytes] | None:
    """Draw the ground that sources share, and no more; None if there is none."""
    paths = (file.path.parent / origins_name(file.name) for file in database.files)
    if not (maps := [each for path in paths for each in difference_maps(path)]):
        return None
    windows = [(each.window.padded(2), database.datum) for each in maps]
    frame = frame_of_windows(windows, coarseness=2)
    colours = ["#0000", *(colour for _, colour in DIFFERENCE_LEGEND)]
    palette = np.array([ImageColor.getcolor(each, "RGBA") for each in colours], np.uint8)
    return frame, encode_png(palette[_classes(maps, frame, database)])


def _classes(maps: Sequence[DifferenceMap], frame: Grid, database: Database) -> Codes:
    """Give each pixel its line of the legend, counted from 1, or 0 if no sources overlap there."""
    classes = np.zeros(frame.shape, np.uint8)
    nearest = cache(partial(nearest_nodes, frame, database.datum))
    for each in maps:
        (down, across), blocks_at = nearest(each.window.zone).on_blocks(
            each.window, each.block_nodes
        )
        differences_m = each.blocks_m[blocks_at]
        is_known = ~np.isnan(differences_m)
        classes[down[is_known], across[is_known]] = 1 + np.digitize(
            differences_m[is_known], _STEPS_M
        )
    return classes
