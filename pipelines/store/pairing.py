"""Reading two data bases at the same nodes, whatever their layouts, offsets and datums."""

from dataclasses import replace

import numpy as np

from pipelines.store.outdata import round_half_up
from terrain_io.geo.approximate import approximate
from terrain_io.geo.bilinear import Samples
from terrain_io.geo.datums import Pair
from terrain_io.geo.imw_sheets import ImwSheet, sheets_owning
from terrain_io.geo.lattice import SPACING_M, Window
from terrain_io.geo.zones import zone_mask
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.resample import read_on_datum, shares_lattice, windows_on_datum
from terrain_io.support.arrays import Floats

_TOLERANCE_M = 0.05  # `read_pair_quickly` places a node to within this distance.
_RIM_NODES = 4  # This is more than the zones' overlap and a datum's shift together.


def paired_windows(first: Database, second: Database) -> dict[ImwSheet, Window]:
    """Cover both data bases with a window for each sheet, on the lattice of the first."""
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
        # Where the first has no value because the node is in the next zone, nothing is compared.
        is_in_next_zone = ~zone_mask(window, first.datum) & np.isnan(ours.elevation_m)
        theirs_m[is_in_next_zone] = np.nan
        their_codes[is_in_next_zone] = ours.surface[is_in_next_zone]
    return ours, Samples(theirs_m, their_codes)


def read_pair_quickly(first: Database, second: Database, window: Window) -> tuple[Samples, Samples]:
    """Do `read_pair`, but across datums interpolate the nodes' places, which is quicker."""
    datum, other = first.datum, second.datum
    if shares_lattice(datum, other):
        return read_pair(first, second, window)

    def locate(x: Floats, y: Floats) -> Pair:
        place = datum.to_wgs84(*datum.unproject(window.zone, x * SPACING_M, y * SPACING_M))
        return other.project(window.zone, *other.from_wgs84(*place))

    nodes = range(window.x0, window.x1), range(window.y0, window.y1)
    theirs_m, codes = second.lookup_utm(window.zone, *approximate(locate, *nodes, _TOLERANCE_M))
    # Beside a meridian, the value may be in the next zone's files.
    rim = _RIM_NODES
    wider = zone_mask(replace(window, x0=window.x0 - rim, x1=window.x1 + rim), datum)
    in_zone, is_inner = wider[:, rim:-rim], wider[:, : -2 * rim] & wider[:, 2 * rim :]
    rows, columns = np.nonzero(in_zone & ~is_inner)
    if rows.size:
        place = datum.utm_to_latlon(
            window.zone, window.eastings_m[columns], window.northings_m[rows]
        )
        theirs_m[rows, columns], codes[rows, columns] = second.lookup(*place)
    ours = first.read(window)
    # Nodes outside the zone are given our own values, so that they never differ.
    theirs_m[~in_zone], codes[~in_zone] = ours.elevation_m[~in_zone], ours.surface[~in_zone]
    return ours, Samples(round_half_up(theirs_m), codes)
