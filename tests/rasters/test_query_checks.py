"""A query is told what a build would be told."""

import numpy as np
import pytest
import rasterio.shutil
from affine import Affine

from pipelines.build import build
from tests.findings import codes, only
from tests.makers import write_recipe
from tests.rasters.plane import (
    EXPECTED_M,
    HEIGHTS,
    NORTH,
    WEST,
    X,
    Y,
    dataset,
    probe,
    refusal,
    vrt,
    write,
)

# This gives 2,500 posts a side, which make several blocks.
FINE = Affine(1.6, 0, WEST, 0, -1.6, NORTH)


@pytest.mark.parametrize(("lowest_m", "said"), [(400, ["possible-voids"]), (3, [])])
@pytest.mark.parametrize("side", [40, 2500])
def test_zeros_are_warned_of_unless_the_ground_comes_down_to_them(tmp_path, lowest_m, said, side):
    posts = np.full((side, side), 500, "i2")
    posts[side // 2 :], posts[0, -1] = 0, lowest_m
    path = write(
        tmp_path / "a.tif", posts, dtype="i2", **({"transform": FINE} if side > 40 else {})
    )
    assert codes(probe(path)[1]) == said
    assert probe(path, (X[5], Y[5])) == (500, [])


def test_centimetres_are_warned_of_even_where_they_could_be_metres(tmp_path):
    path = write(tmp_path / "a.tif", (HEIGHTS - 500) * 100, dtype="u2")
    assert "centimetres" in only(probe(path, (X[1], Y[-2]))[1], "impossible-height").cause
    assert codes(probe(path)[1]) == ["impossible-height"]
    assert "impossible-height" in codes(build(write_recipe(tmp_path, path)))
    assert probe(path, unit="cm") == (pytest.approx(EXPECTED_M - 500, abs=0.01), [])


@pytest.mark.parametrize(
    ("settings", "is_told"),
    [
        ({"descriptions": ["Ellipsoidal height"]}, True),
        ({"units": ["m above ellipsoid"]}, True),
        ({"tags": {"VERTICAL_DATUM": "WGS84 ellipsoid"}}, True),
        ({"tags": {"VERTICAL_DATUM": "EGM96, from the ellipsoid"}}, False),
        ({"tags": {"ELLIPSOID": "GRS80", "HORIZONTAL_DATUM": "WGS84 ellipsoid"}}, False),
        ({"tags": {"TIFFTAG_IMAGEDESCRIPTION": "Metres above the WGS 84 ellipsoid"}}, True),
        ({"tags": {"comment": "Ellipsoidal heights, from stereo pairs"}}, True),
        ({"tags": {"comment": "Ellipsoidal heights less the geoid"}}, False),
        ({"tags": {"comment": "Heights on a UTM grid, GRS80 ellipsoid"}}, False),
    ],
)
def test_heights_that_words_put_above_the_ellipsoid(tmp_path, settings, is_told):
    path = write(tmp_path / "a.tif", **settings)
    for each in (path, vrt(tmp_path / "m.vrt", path)):
        assert codes(probe(each)[1]) == ["ellipsoidal-heights"] * is_told


def test_a_standard_name_puts_heights_above_the_ellipsoid(tmp_path):
    dataset(standard_name="height_above_reference_ellipsoid").to_netcdf(tmp_path / "a.nc")
    assert codes(probe(tmp_path / "a.nc")[1]) == ["ellipsoidal-heights"]


def test_a_bags_elevation_is_positive_up_and_other_depths_are_not(tmp_path):
    rasterio.shutil.copy(write(tmp_path / "a.tif", -HEIGHTS), tmp_path / "a.bag", "BAG")
    assert probe(tmp_path / "a.bag")[0] == pytest.approx(-EXPECTED_M)
    with refusal("not-heights"):
        probe(write(tmp_path / "b.tif", crs="EPSG:26910+5715", descriptions=["elevation"]))


def test_an_empty_tile_needs_no_crs_and_any_other_does(tmp_path):
    write(tmp_path / "in/a.tif")
    write(tmp_path / "in/b.tif", HEIGHTS * 0 - 1, crs=None, nodata=-1)
    assert only(build(write_recipe(tmp_path, "in")), "left-out-file").path.endswith("b.tif")
    write(tmp_path / "in/b.tif", crs=None, nodata=-1)
    with refusal("no-crs"):
        build(write_recipe(tmp_path, "in"))
