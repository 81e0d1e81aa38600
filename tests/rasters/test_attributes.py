"""Attributes that are left from before an edit, and Zarr stores that have nothing else."""

import numpy as np
import pytest
import rioxarray
import xarray as xr
import zarr

from pipelines.maintain import convert
from terrain_io import open_terrain
from tests.findings import codes, only
from tests.rasters.plane import (
    CRS,
    EXPECTED_M,
    HEIGHTS,
    TRANSFORM,
    X,
    Y,
    dataset,
    probe,
    refusal,
    write,
)

RIGHT = pytest.approx(EXPECTED_M, abs=0.01)
GEOZARR = {"proj:code": CRS, "spatial:dimensions": ["y", "x"], "spatial:transform": TRANSFORM[:6]}


def converted(tmp_path, held):
    result = convert(held, tmp_path / "db", "imw", datum="NAD83")
    return open_terrain(tmp_path / "db").lookup_utm(10, 502_500, 5_451_000).elevation_m, result


@pytest.mark.parametrize("key", ["crs", "proj:code"])
@pytest.mark.parametrize("is_named", [True, False])
def test_spatial_ref_wins_over_an_attribute(tmp_path, key, is_named):
    held = dataset(units="m", **{key: "EPSG:26911"}).rename(crs="spatial_ref")
    held.elevation.attrs["grid_mapping"] = "spatial_ref" if is_named else ""
    height_m, result = converted(tmp_path, held)
    assert height_m == 800
    assert "zone 11N" in only(result, "conflicting-place").cause


def test_another_name_for_the_same_place_and_a_crop_are_no_contradiction(tmp_path):
    held = dataset(units="m", crs="EPSG:32610", transform=TRANSFORM).isel(x=np.s_[3:])
    height_m, result = converted(tmp_path, held)
    assert (height_m, codes(result)) == (800, [])


def test_coordinates_at_the_corners_of_the_transforms_pixels_are_warned_of(tmp_path):
    attributes = {"crs": CRS, "transform": TRANSFORM, "units": "m"}
    held = xr.DataArray(HEIGHTS, {"y": Y + 50, "x": X - 50}, attrs=attributes)
    assert "corners" in only(converted(tmp_path, held)[1], "conflicting-place").cause


def test_a_scale_that_may_have_been_applied_is_warned_of(tmp_path):
    path = write(tmp_path / "a.tif", HEIGHTS * 10, dtype="i2", scales=[0.1], units=["m"])
    with rioxarray.open_rasterio(path) as raw:
        height_m, result = converted(tmp_path / "raw", raw)
        assert (height_m, codes(result)) == (800, [])
        with xr.set_options(keep_attrs=True):
            assert "scale" in only(converted(tmp_path, raw * 0.1)[1], "assumed-unit").cause
    dataset(scale_factor=0.1).to_netcdf(tmp_path / "a.nc")
    assert codes(probe(tmp_path / "a.nc")[1]) == ["assumed-unit"]


@pytest.mark.parametrize(
    ("change", "is_told"),
    [
        (lambda raw: raw / 10, True),
        (lambda raw: raw.where(raw == 32767, raw / 10), False),
        (lambda raw: raw.where(raw < 32767) / 10, False),
    ],
)
def test_a_fill_that_arithmetic_has_changed_is_warned_of(tmp_path, change, is_told):
    stored = np.where(X < 501_000, 32767, HEIGHTS * 10)
    path = write(tmp_path / "a.tif", stored, dtype="i2", nodata=32767)
    with rioxarray.open_rasterio(path) as raw:
        result = converted(tmp_path, change(raw).assign_attrs(units="m", _FillValue=32767))[1]
    assert codes(result) == ["possible-voids"] * is_told


def geozarr(path, name="elevation", root=None, **own):
    group = zarr.open_group(path, mode="w", attributes=root)
    group.create_array(name, data=HEIGHTS, dimension_names=["y", "x"], attributes=own)
    return path


def test_geozarr_is_placed_by_an_array_its_group_or_its_pyramid(tmp_path):
    nodes = {"spatial:registration": "node", "spatial:transform": [100, 0, X[0], 0, -100, Y[0]]}
    level = {"asset": "0", "spatial:transform": TRANSFORM[:6], "spatial:shape": [40, 40]}
    pyramid = {"proj:code": CRS, "multiscales": {"layout": [level]}}
    zarr.create_array(tmp_path / "e.zarr", data=HEIGHTS, attributes=GEOZARR)
    for path in (
        geozarr(tmp_path / "a.zarr", **GEOZARR),
        geozarr(tmp_path / "b.zarr", root=GEOZARR),
        geozarr(tmp_path / "c.zarr", **GEOZARR | nodes),
        geozarr(tmp_path / "d.zarr", "0/elevation", pyramid),
        tmp_path / "e.zarr",
    ):
        assert probe(path) == (RIGHT, []), path


@pytest.mark.parametrize(
    ("keys", "code"),
    [
        ({"spatial:shape": [60, 60]}, "conflicting-place"),
        ({"spatial:bbox": [500_000, 5_448_000, 506_000, 5_454_000]}, "conflicting-place"),
        ({"spatial:transform": [100, 5, 500_000, 5, -100, 5_454_000]}, "uneven-grid"),
    ],
)
def test_a_stale_or_rotated_geozarr_is_refused(tmp_path, keys, code):
    with refusal(code):
        probe(geozarr(tmp_path / "a.zarr", **GEOZARR | keys))


def test_geozarr_by_its_earlier_keys_and_never_by_a_box_alone(tmp_path):
    earlier = {"proj:code": CRS, "proj:transform": TRANSFORM[:6]}
    assert probe(geozarr(tmp_path / "a.zarr", **earlier)) == (RIGHT, [])
    with refusal("conflicting-place"):
        probe(geozarr(tmp_path / "b.zarr", **earlier | {"proj:shape": [60, 60]}))
    box = {"proj:code": CRS, "spatial:bbox": [500_000, 5_450_000, 504_000, 5_454_000]}
    with refusal("no-crs"):
        probe(geozarr(tmp_path / "c.zarr", **box))
