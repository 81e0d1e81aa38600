from functools import cache

import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from terrain_io import DataError, Datum, UsageError, Window
from terrain_io.geo.crs import reproject
from terrain_io.geo.positions import node_positions
from tests.oracles import node_lonlat


def test_the_two_lattices_differ_by_221_m_at_ottawa():
    _, _, nad27_m = Datum("NAD27").locate(-75.7, 45.4)
    _, _, wgs84_m = Datum("WGS84").locate(-75.7, 45.4)
    assert wgs84_m - nad27_m == pytest.approx(221, abs=1.5)


def test_one_shift_serves_all_of_canada():
    lon = np.arange(-141, -52, 0.01)
    shifted, _ = Datum().to_wgs84(lon, 49.0)
    assert np.abs(np.diff(shifted - lon)).max() * 73_000 < 0.05


def test_nan_and_a_latitude_past_the_pole_have_no_zone():
    zones, easting_m, _ = Datum().locate([np.nan, -75, -75], [45, 95, 45])
    assert zones.tolist() == [0, 0, 18]
    assert np.isnan(easting_m).tolist() == [True, True, False]


@pytest.mark.parametrize("shift", ["EPSG:1133", "EPSG:99999", "EPSG:4326", "no-such-grid.gsb"])
def test_a_shift_must_start_from_nad27(shift):
    with pytest.raises(UsageError, match="datum_shift"):
        Datum("NAD27", shift).to_wgs84(-75, 45)


def test_a_grid_shift_agrees_with_proj(shared):
    grid = str(shared / "data/datum/ntv1_can.dat")
    expected = pyproj.Transformer.from_pipeline(f"+proj=hgridshift +grids={grid}").transform(
        -75.7, 45.4
    )
    assert Datum("NAD27", grid).to_wgs84(-75.7, 45.4) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("crs", "x", "y"),
    [
        ("EPSG:4322", -80, 43),
        ("EPSG:21781", 6e5, 2e5),
        ("EPSG:27572", 6e5, 24e5),
        ("EPSG:2100", 4e5, 42e5),
        ("EPSG:2263", 1e6, 2e5),
        ("EPSG:2193", 17e5, 55e5),
        ("EPSG:3979", 1e6, 1e5),
        ("EPSG:4807", 1, 52),
    ],
)
def test_other_systems_land_where_proj_puts_them(crs, x, y):
    expected = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)
    assert reproject(x, y, crs, "EPSG:4326") == pytest.approx(expected, abs=5e-5)
    assert reproject(*reproject(x, y, crs, "EPSG:4326"), "EPSG:4326", crs) == pytest.approx(
        (x, y), rel=1e-7
    )


def test_a_crs_may_carry_its_own_shift():
    crs = "+proj=utm +zone=32 +ellps=intl +towgs84=-300,200,100"
    expected = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(5e5, 5e6)
    assert reproject(5e5, 5e6, crs, "EPSG:4326") == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("crs", ["+proj=utm +zone=18 +ellps=clrk66", "+proj=longlat +ellps=bessel"])
def test_a_datum_with_no_known_shift_is_never_taken_for_wgs84(crs):
    with pytest.raises(DataError, match="crs"):
        reproject(10, 50, crs, "EPSG:4326")


@pytest.mark.parametrize("y", [0, 9800, 14000, 18500])
@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3979"])
def test_node_positions_are_within_5_cm(y, crs):
    half = int(680 * np.cos(np.radians(y / 222.2)))
    window = Window(18, 1000 - half, y, 1000 + half, y + 70)
    lon, lat = node_lonlat(18, *np.meshgrid(np.arange(window.x0, window.x1), np.arange(y, y + 70)))
    own = pyproj.CRS(crs)
    to_own = pyproj.Transformer.from_crs(own.geodetic_crs, own, always_xy=True)
    found = to_own.transform(*node_positions(window, Datum(), crs), direction="INVERSE")
    assert pyproj.Geod(ellps="WGS84").inv(lon, lat, *found)[2].max() < 0.05


WHOLE = Window(60, 1560, -3700, 1700, -3560)


@cache
def whole_positions(crs):
    return np.array(node_positions(WHOLE, Datum("WGS84"), crs))


@given(st.integers(0, 90), st.integers(0, 90), st.integers(1, 40), st.integers(1, 40))
def test_a_position_does_not_depend_on_the_window(left, bottom, width, height):
    part = Window(60, 1560 + left, -3700 + bottom, 1560 + left + width, -3700 + bottom + height)
    # Web Mercator's x jumps at the antimeridian.
    for crs in ("EPSG:4326", "EPSG:3857"):
        expected = whole_positions(crs)[:, *part.slices_in(WHOLE)]
        assert np.array_equal(node_positions(part, Datum("WGS84"), crs), expected)
