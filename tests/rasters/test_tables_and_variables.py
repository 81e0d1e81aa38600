"""Rows of x, y and z, and NetCDF variables, as programs really write them."""

import numpy as np
import pytest
import rasterio.shutil
from affine import Affine

from pipelines.maintain import convert
from terrain_io import FormatError
from terrain_io.raster.archives import Address
from terrain_io.raster.door import open_raster
from terrain_io.raster.posts import Overrides
from tests.findings import codes
from tests.rasters.plane import (
    CRS,
    EXPECTED_M,
    HEIGHTS,
    X,
    Y,
    dataset,
    probe,
    refusal,
    write,
    xyz_text,
)

RIGHT = pytest.approx(EXPECTED_M, abs=0.06)


@pytest.mark.parametrize(
    ("heading", "row", "ending"),
    [
        ("X Y Elevation (ft)\n", "{x} {y} {ft}", ""),
        ("Northing m Easting m Height ft\n", "{y} {x} {ft}", ""),
        ('"x" "y" "z"\n', '"{n}" {x} {y} {z}', ""),
        ("", "{x} {y} {z} 2", ""),
        ("", "{x},{y},{z},", ""),
        ("y,x,z_ft,\n", "{y},{x},{ft},", ""),
        ("", "{x} {y} {z}", "END\n"),
    ],
)
def test_xyz_as_programs_write_it(tmp_path, heading, row, ending):
    (path := tmp_path / "a.xyz").write_text(heading + xyz_text(row) + ending)
    assert probe(path, crs=CRS)[0] == RIGHT


def test_a_heading_that_fits_no_columns_is_not_dropped_in_silence(tmp_path):
    (path := tmp_path / "a.xyz").write_text("X Y Ground Level (ft)\n" + xyz_text())
    assert codes(probe(path, crs=CRS)[1]) == ["bad-header"]


def test_a_height_that_was_cut_in_two_is_a_void(tmp_path):
    (path := tmp_path / "a.xyz").write_text("\n".join(xyz_text().splitlines()[:-1])[:-4])
    height_m, said = probe(path, (X[-2], Y[-1]), crs=CRS)
    assert np.isnan(height_m)
    assert codes(said) == ["partial-raster"]


def test_a_zmap_grid_is_not_xyz(tmp_path):
    rasterio.shutil.copy(write(tmp_path / "a.tif"), tmp_path / "a.zmap", driver="ZMap")
    assert probe(tmp_path / "a.zmap", crs=CRS)[0] == RIGHT


def test_depths_are_refused(tmp_path):
    (tmp_path / "a.csv").write_text("x,y,depth\n" + xyz_text("{x},{y},{z}"))
    dataset(name="depth").to_netcdf(tmp_path / "b.nc")
    dataset(positive="Down").to_netcdf(tmp_path / "c.nc")
    write(tmp_path / "d.tif", descriptions=["Water depth"])
    for path in tmp_path.iterdir():
        with pytest.raises(FormatError, match="holds depths"):
            probe(path, crs=CRS)
    assert probe(tmp_path / "b.nc", unit="m")[0] == RIGHT


@pytest.mark.parametrize(
    ("name", "attributes", "other"),
    [
        ("surface", {"standard_name": "surface_altitude"}, "bed_topography"),
        ("elevation", {"standard_name": "geoid_height"}, "elevation_max"),
        ("orog", {"units": "gpm"}, "lsm"),
    ],
)
def test_the_heights_are_found_among_variables(tmp_path, name, attributes, other):
    data = dataset(name=name, **attributes).assign({other: (("y", "x"), HEIGHTS - 300)})
    data.to_netcdf(tmp_path / "a.netcdf", engine="netcdf4")
    assert probe(tmp_path / "a.netcdf")[0] == RIGHT


@pytest.mark.parametrize("key", ["units", "geospatial_vertical_units"])
def test_a_netcdfs_global_unit_is_honoured(tmp_path, key):
    dataset(HEIGHTS / 0.3048).assign_attrs({key: "feet"}).to_netcdf(tmp_path / "a.nc")
    assert probe(tmp_path / "a.nc")[0] == RIGHT


@pytest.mark.parametrize("limits", [np.array([0, 900], "f4"), np.array([0, 9000], "i2")])
def test_a_valid_range_is_packed_or_not_by_its_type(tmp_path, limits):
    packing = {"dtype": "i2", "scale_factor": 0.1, "_FillValue": -32768}
    dataset(valid_range=limits).to_netcdf(tmp_path / "a.nc", encoding={"elevation": packing})
    assert probe(tmp_path / "a.nc")[0] == RIGHT
    assert np.isnan(probe(tmp_path / "a.nc", (X[-1], Y[0]))[0])


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
@pytest.mark.parametrize("shape", [(1, 6), (6, 1), (1, 1)])
def test_our_grid_of_one_row_or_column_is_read_back(tmp_path, shape, suffix):
    heights_m = HEIGHTS[: shape[0], : shape[1]].round()
    corner = Affine(100, 0, 499_950, 0, -100, 5_454_050)
    ours = tmp_path / f"thin{suffix}"
    dem = write(tmp_path / "thin.tif", heights_m, transform=corner)
    convert(dem, ours, to_crs=CRS, resolution_m=100)
    with open_raster(Address(str(ours)), Overrides()) as raster:
        assert (raster.grid.shape, raster.grid.transform) == (shape, corner)
        assert raster.read(slice(0, shape[0]), slice(0, shape[1])).tolist() == heights_m.tolist()


def test_one_row_with_an_outdated_transform_is_refused(tmp_path):
    dataset().isel(y=[0]).to_netcdf(tmp_path / "row.nc")
    with refusal("uneven-grid"):
        probe(tmp_path / "row.nc")


def test_a_netcdf_with_no_coordinates_is_not_called_damaged(tmp_path):
    dataset().drop_vars(["x", "y"]).to_netcdf(tmp_path / "bare.nc")
    with refusal("no-heights-field"):
        probe(tmp_path / "bare.nc")
