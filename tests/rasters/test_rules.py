"""The rules for rasters and datums that real files taught us, on generated files."""

import struct

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rasterio.vrt import WarpedVRT

from terrain_io import TerrainError, Window, open_database
from tests.makers import (
    build_database,
    cell_posts,
    dted_bytes,
    hills,
    write_dted,
    write_geotiff,
    write_recipe,
)
from tests.oracles import assert_exact, errors_against, exact_bilinear, node_lonlat, stored_nodes

POSTS = 151  # 3 arc seconds apart: an eighth of a degree


def write_usgs_dem(path, *, cded, feet=False):
    """A geographic DEM from 45 N, 76 W. CDED's header is three columns short, and says NAD83."""

    def reals(*values):
        return "".join(f"{value:24.6e}" for value in values)

    west, south, side = -76 * 3600, 45 * 3600, 3 * (POSTS - 1)
    east, north = west + side, south + side
    head = f"{'':144}{1:6}{1:6}{0:6}{0:6}{reals(*[0] * 15)}{3:6}{1 if feet else 2:6}{4:6}"
    head += reals(west, south, west, north, east, north, east, south, 0, 9000, 0)
    head += f"{0:6}{3:12.6e}{3:12.6e}{1:12.6e}{1:6}{POSTS:6}"
    text = (
        (head.ljust(885) + " 1 4").ljust(1021) if cded else (head.ljust(888) + " 2 1").ljust(1024)
    )
    for column in range(POSTS):
        lon = west + 3 * column
        heights = hills(lon / 3600 * 4, (south + 3 * np.arange(POSTS)) / 3600 * 4)
        fields = [f"{round(height):6}" for height in heights]
        first = f"{1:6}{column + 1:6}{POSTS:6}{1:6}{reals(lon, south, 0, 0, 9000)}"
        text += (first + "".join(fields[:146])).ljust(1024) + "".join(fields[146:]).ljust(1024)
    path.write_text(text)
    return path


def assert_heights(folder, expected, at_least, datum="WGS84"):
    """`expected(lon, lat)` takes positions on the data base's own datum."""
    errors = []
    for zone, x, y, heights, _ in stored_nodes(folder):
        exact = expected(*node_lonlat(zone, x, y, datum, on=datum))
        errors.append((heights - np.floor(exact + 0.5))[~np.isnan(exact)])
    assert_exact(np.concatenate(errors), at_least)


@pytest.mark.parametrize("behind_a_vrt", [False, True])
def test_cded_is_on_nad83(tmp_path, behind_a_vrt):
    source = path = write_usgs_dem(tmp_path / "031g04.dem", cded=True)
    with rasterio.open(path) as raster:
        assert raster.crs.to_epsg() == 4267, "GDAL no longer takes CDED for NAD27"
    if behind_a_vrt:
        rasterio.shutil.copy(path, source := tmp_path / "m.vrt", "VRT")
    folder = build_database(tmp_path, source, datum="NAD83")
    assert_heights(folder, lambda lon, lat: exact_bilinear(path, lon, lat), 500)


@pytest.mark.parametrize("on", ["NAD27", "WGS84"])
def test_a_usgs_dem_stays_on_nad27_and_in_feet(tmp_path, on):
    path = write_usgs_dem(tmp_path / "a.dem", cded=False, feet=True)
    folder = build_database(tmp_path, path, datum=on)
    assert_exact(errors_against(folder, [path], on, "NAD27", 0.3048), at_least=500)


@pytest.mark.parametrize("length", [1024 * 101, 1024 * 281 + 300])
def test_a_cut_usgs_dem_is_refused(tmp_path, length):
    path = write_usgs_dem(tmp_path / "a.dem", cded=False)
    build_database(tmp_path / "whole", path)
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(TerrainError, match="cut short"):
        build_database(tmp_path, path)


def test_wgs72_is_honoured(tmp_path):
    path = write_dted(tmp_path / "72", -80, 43, datum="WGS72")
    twin = write_dted(tmp_path / "84", -80, 43)

    def expected(lon, lat):
        # The published shift at 43.5 N: 0.554 seconds of longitude, 0.11 of latitude.
        return exact_bilinear(twin, lon - 0.554 / 3600, lat - 0.11 / 3600)

    assert_heights(build_database(tmp_path, path, datum="WGS84"), expected, 35_000)


@pytest.mark.parametrize("quirk", ["labels", "complement", "partial"])
def test_odd_dted_builds_to_the_heights_it_was_made_from(tmp_path, quirk):
    posts = cell_posts(-76, 45) - 400
    posts[posts == -1] = -2  # In two's complement, -1 is the standard's void.
    data = dted_bytes(
        -76, 45, posts, complement=quirk == "complement", partial=f"{50 * (quirk == 'partial'):02}"
    )
    if quirk == "labels":
        data = b"VOL1".ljust(80) + b"HDR1".ljust(80) + data
    if quirk == "partial":
        data = data[: 3428 + 61 * (12 + 2 * 121)]
        posts[:, 61:] = np.nan
    (tmp_path / "a.dt0").write_bytes(data)
    half = 1 / 240
    plain = write_geotiff(
        tmp_path / "plain.tif", posts[::-1] + 400, "EPSG:4326", -76 - half, 46 + half, 2 * half
    )
    folder = build_database(tmp_path, "a.dt0", datum="WGS84", elevation_offset=400)
    assert_exact(errors_against(folder, [plain], "WGS84"), at_least=17_000)
    is_void = np.isnan(open_database(folder).lookup(45.5, -75.2).elevation_m)
    assert is_void == (quirk == "partial")


def test_cells_of_unlike_spacing_join(tmp_path):
    paths = [write_dted(tmp_path, -79, 49), write_dted(tmp_path, -79, 50, shape=(121, 61))]
    folder = build_database(tmp_path, {"path": paths})
    errors = errors_against(folder, paths)
    assert_exact(errors, at_least=60_000)
    assert sum(len(nodes[1]) for nodes in stored_nodes(folder)) - errors.size < 5


def test_gdals_exact_warp_agrees(tmp_path):
    posts = np.random.default_rng(1).integers(100, 900, (1201, 1201))
    path = tmp_path / "N44W072.hgt"
    path.write_bytes(posts.astype(">i2").tobytes())
    database = open_database(build_database(tmp_path, path, datum="WGS84"))
    ours = database.read(Window(19, 560, 9800, 660, 9900)).elevation_m
    grid = rasterio.Affine(500, 0, 560 * 500 - 250, 0, -500, 9899 * 500 + 250)
    options = {"resampling": 1, "tolerance": 1e-6, "XSCALE": 1, "YSCALE": 1, "dtype": "float32"}
    with (
        rasterio.open(path) as source,
        WarpedVRT(
            source, crs="EPSG:32619", transform=grid, width=100, height=100, **options
        ) as warped,
    ):
        # Half a metre of rounding, and 5 cm of position on slopes of up to 12 in 1.
        assert np.abs(ours - warped.read(1)[::-1]).max() < 0.5 + 0.05 * 12


def test_nad27_outside_north_america_is_refused(terrain, tmp_path):
    write_dted(tmp_path / "in", 19, 46)
    outcome = terrain("build", write_recipe(tmp_path, "in"))
    assert (outcome.code != 0, "datum" in outcome.err) == (True, True)
    write_geotiff(tmp_path / "a.tif", np.full((9, 9), 300, "int16"), "EPSG:4267", 19, 47, 0.01)
    outcome = terrain("build", write_recipe(tmp_path, "a.tif", datum="WGS84"))
    assert (outcome.code, "claims the datum NAD27" in outcome.err) == (1, True)


def test_a_raster_on_a_local_grid_is_refused(tmp_path):
    local = 'LOCAL_CS["site",UNIT["metre",1]]'
    write_geotiff(tmp_path / "a.tif", np.full((9, 9), 300, "int16"), local, 0, 900, 100)
    with pytest.raises(TerrainError, match="not tied to the earth"):
        build_database(tmp_path, "a.tif")


def write_shift_grid(path, north_s, west_s):
    """An NTv2 file that moves all of 44..47 N, 74..77 W by the same seconds of arc."""

    def records(**fields):
        packers = {
            int: lambda value: struct.pack("<i4x", value),
            float: lambda value: struct.pack("<d", value),
            str: lambda value: value.ljust(8).encode(),
        }
        return b"".join(key.ljust(8).encode() + packers[type(v)](v) for key, v in fields.items())

    data = records(NUM_OREC=11, NUM_SREC=11, NUM_FILE=1, GS_TYPE="SECONDS", VERSION="NTv2.0")
    data += records(SYSTEM_F="NAD27", SYSTEM_T="NAD83", MAJOR_F=6378206.4, MINOR_F=6356583.8)
    data += records(MAJOR_T=6378137.0, MINOR_T=6356752.314)
    data += records(SUB_NAME="ALL", PARENT="NONE", CREATED="", UPDATED="")
    data += records(S_LAT=44 * 3600.0, N_LAT=47 * 3600.0, E_LONG=74 * 3600.0, W_LONG=77 * 3600.0)
    data += records(LAT_INC=3600.0, LONG_INC=3600.0, GS_COUNT=16)
    path.write_bytes(data + struct.pack("<4f", north_s, west_s, 0, 0) * 16 + records(END=0))
    return path


def test_a_shift_grid_is_used_and_recorded(tmp_path):
    cell, grid = write_dted(tmp_path, -76, 45), write_shift_grid(tmp_path / "shift.gsb", 3, 5)
    folder = build_database(tmp_path, cell, datum_shift=grid)

    def expected(lon, lat):
        return exact_bilinear(cell, lon - 5 / 3600, lat + 3 / 3600)

    assert_heights(folder, expected, 30_000, "NAD27")
    ((zone, x, y, heights, _),) = stored_nodes(folder)
    lon, lat = node_lonlat(zone, x[15_000], y[15_000], on="NAD27")
    found = open_database(folder).lookup(lat + 3 / 3600, lon - 5 / 3600)
    assert found.elevation_m == pytest.approx(heights[15_000], abs=0.01)
