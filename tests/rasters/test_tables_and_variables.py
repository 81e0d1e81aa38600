"""Rows of x, y and z, and NetCDF variables, as programs really write them."""

import numpy as np
import pytest
import rasterio.shutil

from terrain_io import FormatError
from tests.findings import codes
from tests.rasters.plane import CRS, EXPECTED_M, HEIGHTS, X, Y, dataset, probe, write, xyz_text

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
