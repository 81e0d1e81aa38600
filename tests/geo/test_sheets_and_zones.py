from functools import cache

import numpy as np
import pyproj
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from terrain_io import Datum, ImwSheet, Window
from terrain_io.geo.lattice import zone_of
from terrain_io.geo.zones import windows_covering, zone_mask

# Table 1 of the 1992 report: southern boundary in units of 500 m, and rows of rectangles.
TABLE_1 = {
    "A": (0, 29), "B": (899, 28), "C": (1767, 29), "D": (2666, 28), "E": (3534, 29),
    "F": (4433, 28), "G": (5301, 29), "H": (6200, 28), "I": (7068, 29), "J": (7967, 29),
    "K": (8866, 28), "L": (9734, 29), "M": (10633, 29), "N": (11532, 28), "O": (12400, 29),
    "P": (13299, 29), "Q": (14198, 29), "R": (15097, 28), "S": (15965, 29), "T": (16864, 29),
    "U": (17763, 29),
}  # fmt: skip


@pytest.mark.parametrize("letter", TABLE_1)
def test_table_1_and_its_mirror(letter):
    base, rows = TABLE_1[letter]
    north, south = ImwSheet.from_name(f"N{letter}09"), ImwSheet.from_name(f"s{letter.lower()}09")
    assert (north.window.y0, len(north.page_rows)) == (base, rows)
    assert (south.window.y0, len(south.page_rows)) == (-base - 31 * rows, rows)
    assert ImwSheet.owning(9, base).name == f"N{letter}09"
    assert ImwSheet.owning(9, base + 31 * rows - 1) == north
    assert ImwSheet.owning(9, -base - 1).name == f"S{letter}09"


def test_nothing_lies_beyond_the_last_band():
    assert ImwSheet.owning(1, 18662) is None
    assert ImwSheet.owning(1, -18663) is None


@pytest.mark.parametrize("name", ["NL9", "NV18", "NL61", "NL00", "NL18.tif", "XL18", "NL18\n"])
def test_other_names_are_not_sheets(name):
    assert ImwSheet.from_name(name) is None


def test_each_longitude_has_its_zone():
    lons = [-180, -174.001, -75.7, -78, 0, 179.99, 180, 284.3]
    assert zone_of(lons).tolist() == [1, 1, 18, 18, 31, 60, 1, 18]


@pytest.mark.parametrize("y", [0, 5000, 10060, -7000, 18600])
def test_a_zone_reaches_600_m_past_its_meridians(y):
    window = Window(18, 250, y, 1751, y + 1)
    utm = pyproj.Proj(proj="utm", zone=18, ellps="clrk66")
    inwards_m = window.eastings_m - np.sign(window.eastings_m - 500_000) * 600
    lon, _ = utm(inwards_m, np.full(1501, y * 500.0), inverse=True)
    assert zone_mask(window, Datum())[0].tolist() == (np.abs(lon + 75) <= 3).tolist()


@cache
def wgs84_utm(zone):
    return pyproj.Proj(proj="utm", zone=zone, ellps="WGS84")


@example(west=0.0, south=79.25, width=0.015625, height=0.015625)
@given(st.floats(-180, 180), st.floats(-83, 80), st.floats(0.01, 14), st.floats(0.01, 3))
def test_windows_hold_every_node_of_a_box(west, south, width, height):
    windows = {
        w.zone: w
        for w in windows_covering(west, south, west + width, south + height, Datum("WGS84"))
    }
    for lon in np.linspace(west, west + width, 7):
        zone = int((lon + 180) // 6) % 60 + 1
        for lat in np.linspace(south, south + height, 5):
            x, y = np.divide(wgs84_utm(zone)(lon, lat), 500)
            if window := windows.get(zone):
                assert window.x0 - 1 <= x <= window.x1
                assert window.y0 - 1 <= y <= window.y1
            else:
                # A zone may go without a window only if the box slips between its nodes.
                nodes_m = 500 * np.array(np.meshgrid(x // 1 + [0, 1], y // 1 + [0, 1]))
                lons, lats = wgs84_utm(zone)(*nodes_m, inverse=True)
                is_in_box = (
                    ((lons - west) % 360 <= width) & (lats >= south) & (lats <= south + height)
                )
                assert not is_in_box.any()
