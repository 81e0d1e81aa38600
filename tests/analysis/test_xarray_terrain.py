"""Datasets as terrains, and results as Datasets."""

import numpy as np
import pytest
import rioxarray
import xarray as xr

from pipelines.analysis import horizon, profile, viewshed
from terrain_io import DataError, UsageError
from terrain_io.terrain import as_terrain, open_terrain
from tests.findings import codes
from tests.makers import build_database, hills, write_dted, write_geotiff

SITE, FAR = "45.5,-75.5", "45.55,-75.42"


@pytest.fixture
def dem(tmp_path):
    lon, lat = np.meshgrid(-75.6 + np.arange(240) / 1200, 45.6 - np.arange(240) / 1200)
    heights_m = hills(lon, lat).astype("float32")
    return write_geotiff(tmp_path / "dem.tif", heights_m, "EPSG:4326", -75.6, 45.6, 1 / 1200)


def test_an_array_answers_as_its_file_does(dem):
    with rioxarray.open_rasterio(dem, masked=True, chunks=100) as array:
        np.testing.assert_allclose(
            profile(array, SITE, FAR).elevation_m, profile(dem, SITE, FAR).elevation_m, atol=1e-3
        )
        raised = as_terrain(array + 10)
        assert raised.lookup(45.5, -75.5)[0] == pytest.approx(
            open_terrain(dem).lookup(45.5, -75.5)[0] + 10
        )


def test_a_zone_answers_as_its_data_base_does(tmp_path):
    write_dted(tmp_path / "in", -76, 45)
    database = build_database(tmp_path, "in", {"kind": "fill", "sheets": "31G-11", "surface": 5})
    ours, its = (
        profile(each, SITE, FAR) for each in (xr.open_dataset(database, engine="crc"), database)
    )
    np.testing.assert_allclose(ours.elevation_m, its.elevation_m, atol=1e-3)
    assert (ours.surface == its.surface).all()
    assert 5 in ours.surface


def test_what_is_assumed_is_said_and_what_is_no_terrain_is_refused():
    axes = {"lat": [45.0, 45.1], "lon": [-76.0, -75.9]}
    bare = xr.DataArray(np.full((2, 2), 120.0), axes, attrs={"crs": "EPSG:4326"})
    assert "assumed-unit" in codes(as_terrain(bare))
    with pytest.raises(DataError):
        as_terrain(xr.DataArray(np.zeros((3, 3))))
    with pytest.raises(UsageError):
        as_terrain(np.zeros((3, 3)))


def test_results_become_datasets_that_netcdf_can_hold(dem, tmp_path):
    path, skyline = profile(dem, SITE, FAR), horizon(dem, SITE, height_m=30, range_km=5)
    seen = viewshed(dem, SITE, height_m=30, range_km=3)
    for name, result in (("path", path), ("skyline", skyline), ("seen", seen)):
        result.to_xarray().to_netcdf(tmp_path / f"{name}.nc")
    along, around, over = (
        xr.load_dataset(tmp_path / f"{name}.nc", decode_coords="all")
        for name in ("path", "skyline", "seen")
    )
    assert (along.elevation_m == path.elevation_m).all()
    assert (along.distance_km[-1], along.elevation_m.units) == (path.length_m / 1000, "m")
    assert around.angle_deg.sel(azimuth_deg=90) == skyline.angle_deg[90]
    assert (over.visibility == seen.visibility).all()
    assert over.rio.transform().almost_equals(seen.grid.transform)
    assert over.rio.crs == seen.grid.crs
