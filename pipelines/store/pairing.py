"""Reading two data bases at the same nodes, whatever their layouts, offsets and datums."""

from dataclasses import replace

import numpy as np

from pipelines.store.outdata import round_half_up
from terrain_io.geo.bilinear import Samples
from terrain_io.geo.imw_sheets import ImwSheet, sheets_owning
from terrain_io.geo.lattice import Window
from terrain_io.geo.zones import zone_mask
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.resample import read_on_datum, shares_lattice, windows_on_datum


def paired_windows(first: Database, second: Database) -> dict[ImwSheet, Window]:
    """Split both by sheet on the first's lattice, so that each node is counted once."""
    found: dict[ImwSheet, Window] = {}
    for window in (w for each in (first, second) for w in windows_on_datum(each, first.datum)):
        for sheet in sheets_owning(window):
            part = window.intersection(replace(sheet.window, y1=sheet.window.y1 - 1))
            found[sheet] = part.union(found.get(sheet, part))
    return dict(sorted(found.items()))


def read_pair(first: Database, second: Database, window: Window) -> tuple[Samples, Samples]:
    """Read true heights and codes at the first's nodes. The second may be interpolated."""
    ours = first.read(window)
    theirs_m, their_codes = read_on_datum(second, window, first.datum)
    if not shares_lattice(first.datum, second.datum):
        theirs_m = round_half_up(theirs_m)
        is_next_zones = ~zone_mask(window, first.datum) & np.isnan(ours.elevation_m)
        theirs_m[is_next_zones], their_codes[is_next_zones] = np.nan, ours.surface[is_next_zones]
    return ours, Samples(theirs_m, their_codes)
