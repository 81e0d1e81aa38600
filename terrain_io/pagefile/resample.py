"""Reading a data base at the nodes of a lattice that may be on another datum."""

from terrain_io.geo.bilinear import Samples
from terrain_io.geo.bounds import Bounds, box_outline
from terrain_io.geo.crs import WGS84
from terrain_io.geo.datums import Datum, in_north_america
from terrain_io.geo.lattice import Window
from terrain_io.geo.positions import node_positions
from terrain_io.geo.zones import outside_nad27, windows_covering
from terrain_io.pagefile.database import Database


def shares_lattice(first: Datum, second: Datum) -> bool:
    """Tell whether two datums have the same nodes.

    NAD83 counts as WGS84, and NAD27 is one lattice whichever shift to WGS84 goes with it.
    """
    return first.is_nad27 == second.is_nad27


def read_on_datum(database: Database, window: Window, datum: Datum) -> Samples:
    """Read a window of the lattice on `datum`.

    On the data base's own lattice the values are copied exactly. On another, heights are bilinear
    and surface codes are chosen by a weighted vote.
    """
    if shares_lattice(database.datum, datum):
        return database.read(window)
    lon, lat = node_positions(window, datum, WGS84)
    return database.lookup(lat, lon)


def windows_on_datum(database: Database, datum: Datum) -> list[Window]:
    """List windows of the lattice on `datum` that together cover the whole data base."""
    sheet_windows = list(database.sheet_windows().values())
    if shares_lattice(database.datum, datum):
        return sheet_windows
    windows = []
    for window in sheet_windows:
        wider = window.padded(1)
        (west_m, east_m), (south_m, north_m) = wider.eastings_m[[0, -1]], wider.northings_m[[0, -1]]
        outline = database.datum.unproject(
            window.zone, *box_outline(west_m, south_m, east_m, north_m)
        )
        lon, lat = datum.from_wgs84(*database.datum.to_wgs84(*outline))
        if datum.is_nad27 and not in_north_america(*outline).any():
            raise outside_nad27(float(outline[0][0]), float(outline[1][0]))
        windows += windows_covering(*Bounds.of_points(lat, lon), datum)
    return windows
