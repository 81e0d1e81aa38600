"""An overview is checked against the posts that it stands for."""

import numpy as np
import pytest
import rasterio
from rasterio.enums import Resampling

from terrain_io.raster.door import open_raster
from terrain_io.raster.posts import ClassOverrides, Overrides
from tests.findings import codes
from tests.makers import build_database, hills, write_geotiff
from tests.rasters.plane import refusal

GROUND = hills(*np.meshgrid(np.arange(601) / 2000, np.arange(523) / 2000)).astype("f4")
KERNELS = "nearest", "average", "bilinear", "cubic", "cubic_spline", "lanczos", "gauss", "mode"


def with_overviews(path, posts, kernel="average", **profile):
    write_geotiff(path, posts, "EPSG:32618", 450_000, 5_050_000, 30, **profile)
    with rasterio.open(path, "r+") as file:
        file.build_overviews([2, 4, 8], Resampling[kernel])
    return path


def holed(value):
    posts = GROUND.copy()
    posts[301:343, 401:443] = value
    return posts


@pytest.mark.parametrize(
    ("first", "profile", "change"),
    [
        (GROUND + 20, {}, lambda file: file.write(GROUND, 1)),
        (GROUND * 0, {}, lambda file: file.write(GROUND, 1)),
        (GROUND * 0, {"nodata": 0}, lambda file: file.write(GROUND, 1)),
        (holed(-9999), {}, lambda file: setattr(file, "nodata", -9999)),
        (holed(0), {}, lambda file: setattr(file, "nodata", 0)),
        (holed(0), {"nodata": 0}, lambda file: file.write(GROUND[::-1], 1)),
        (
            np.where(np.arange(523)[:, None] < 260, GROUND, 0),
            {"nodata": 0},
            lambda file: file.write(GROUND, 1),
        ),
    ],
    ids=["older", "zeros", "voids", "blended fill", "blended zeros", "other ground", "half filled"],
)
def test_a_false_overview_stops_the_build(tmp_path, first, profile, change):
    with rasterio.open(with_overviews(tmp_path / "a.tif", first, **profile), "r+") as file:
        change(file)
    with refusal("stale-overview"):
        build_database(tmp_path, {"path": "a.tif", "overview_m": 120})


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("overview_m", [60, 240])
def test_a_true_overview_passes_beside_cliffs_and_voids(tmp_path, kernel, overview_m):
    posts = holed(-9999)
    posts[100:151, 100:151], posts[20, 20] = 0, 3000
    path = with_overviews(tmp_path / "a.tif", posts, kernel, nodata=-9999)
    with open_raster(path, Overrides(overview_m=overview_m)) as raster:
        raster.check()
    assert raster.overview_factor == overview_m // 30
    assert "stale-overview" not in codes(raster)


@pytest.mark.parametrize("kernel", ["nearest", "mode", "average"])
def test_averaged_classes_are_refused(tmp_path, kernel):
    classes = np.where(GROUND > 500, 1, 18).astype("u1")
    path = with_overviews(tmp_path / "a.tif", classes, kernel)
    with open_raster(path, ClassOverrides(overview_m=120)) as raster:
        if kernel == "average":
            with refusal("stale-overview"):
                raster.middle_posts()
        else:
            assert set(np.unique(raster.middle_posts())) == {1, 18}


def test_a_local_edit_shows_anywhere_in_a_small_raster(tmp_path):
    posts = np.add(*np.indices((500, 500), "f4")) / 10
    path = with_overviews(tmp_path / "a.tif", posts, tiled=True, blockxsize=128, blockysize=128)
    posts[40:80, 300:340] += 30
    with rasterio.open(path, "r+") as file:
        file.write(posts, 1)
    with refusal("stale-overview"):
        build_database(tmp_path, {"path": "a.tif", "overview_m": 120})
