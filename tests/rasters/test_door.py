"""The door: units, placing, bands, voids and archives, against a plane that is known."""

import bz2
import gzip
import lzma
import tarfile
import zipfile

import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio.vrt import WarpedVRT

from terrain_io import FormatError, open_terrain
from terrain_io.raster.archives import Address
from terrain_io.raster.door import Dependencies, open_raster
from tests.findings import codes, only
from tests.rasters.plane import (
    CRS,
    EXPECTED_M,
    HEIGHTS,
    OLD_PRJ,
    PROBE,
    SIDE,
    TRANSFORM,
    X,
    Y,
    ascii_grid,
    dataset,
    probe,
    refusal,
    vrt,
    write,
)

FEET = HEIGHTS / 0.3048
RIGHT = pytest.approx(EXPECTED_M, abs=0.02)
UNITS = {"m": 1, "ft": 0.3048, "cm": 0.01}


def as_geotiff(folder, values, unit, flip):
    transform = TRANSFORM @ Affine(1, 0, 0, 0, -1, SIDE) if flip else TRANSFORM
    return write(folder / "a.tif", values[:: -1 if flip else 1], transform=transform, units=[unit])


def as_netcdf(folder, values, unit, flip):
    data = dataset(values, units=unit)
    (data.isel(y=slice(None, None, -1)).transpose() if flip else data).to_netcdf(folder / "a.nc")
    return folder / "a.nc"


def as_ascii(folder, values, unit, flip):
    return ascii_grid(folder / "a.asc", values, zunits=1 / UNITS[unit])


def as_envi(folder, values, unit, flip):
    write(folder / "a.img", values, "ENVI")
    with (folder / "a.hdr").open("a") as header:
        header.write(f"z units = {unit}\n")
    return folder / "a.img"


def as_xyz(folder, values, unit, flip):
    rows = [f"{y},{x},{values[j, i]}" for j, y in enumerate(Y) for i, x in enumerate(X)]
    lines = [f"Northing,Easting,Elevation ({unit})", *rows[:: -1 if flip else 1]]
    (folder / "a.csv").write_text("\n".join(lines))
    (folder / "a.prj").write_text(pyproj.CRS(CRS).to_wkt("WKT1_ESRI"))
    return folder / "a.csv"


def pack(path, how):
    files, out = sorted(path.parent.iterdir()), path.parent.parent
    if codec := {"gz": gzip, "bz2": bz2, "xz": lzma}.get(how):
        packed = path.with_name(f"{path.name}.{how}")
        packed.write_bytes(codec.compress(path.read_bytes()))
        path.unlink()
        return packed
    if how.startswith("tar"):
        with tarfile.open(out / f"p.{how}", "w:gz" if how == "tar.gz" else "w") as archive:
            archive.add(path.parent, "some folder")
        return out / f"p.{how}"
    prefix = {"backslashes": "dem\\données\\"}.get(how, "dem/")
    with zipfile.ZipFile(
        out / "p.ZIP", "w", zipfile.ZIP_BZIP2 if how == "nested" else 8
    ) as archive:
        archive.writestr("__MACOSX/dem/._a.tif", "litter")
        archive.writestr("readme.txt", "A plane.")
        for file in files:
            archive.write(file, prefix + file.name)
    if how != "nested":
        return out / "p.ZIP"
    with zipfile.ZipFile(out / "order.zip", "w") as archive:
        archive.write(out / "p.ZIP", "tiles/p.zip")
    return out / "order.zip"


@settings(max_examples=60)
@given(
    st.sampled_from([as_geotiff, as_netcdf, as_ascii, as_envi, as_xyz]),
    st.sampled_from(list(UNITS)),
    st.booleans(),
    st.sampled_from([None, "gz", "bz2", "xz", "zip", "backslashes", "nested", "tar", "tar.gz"]),
)
def test_one_surface_in_any_format_unit_order_and_packing(tmp_path_factory, save, unit, flip, how):
    folder = tmp_path_factory.mktemp("door") / "in"
    folder.mkdir()
    path = save(folder, HEIGHTS / UNITS[unit], unit, flip)
    assert probe(pack(path, how) if how else path)[0] == RIGHT


@pytest.mark.parametrize(
    "stated",
    [
        {"crs": "EPSG:26910+6360"},
        {"tags": {"VERTICAL_UNITS": "feet"}},
        {"descriptions": ["Elevation (ft)"]},
    ],
)
def test_a_unit_is_honoured_wherever_it_is_stated(tmp_path, stated):
    path = write(tmp_path / "a.tif", FEET, **stated)
    assert probe(path)[0] == RIGHT
    assert probe(path, crs=CRS)[0] == RIGHT
    assert probe(path, unit="m")[0] == pytest.approx(EXPECTED_M / 0.3048, abs=0.1)


def test_a_headers_multiplier_is_applied(tmp_path):
    top = "north: 5454000\nsouth: 5450000\neast: 504000\nwest: 500000\nrows: 40\ncols: 40\n"
    rows = "\n".join(" ".join(map(str, row)) for row in HEIGHTS * 10)
    (tmp_path / "g.asc").write_text(f"{top}multiplier: 0.1\n{rows}")
    assert probe(tmp_path / "g.asc", crs=CRS)[0] == RIGHT
    write(tmp_path / "s.sdat", HEIGHTS / 2, "SAGA")
    header = (tmp_path / "s.sgrd").read_text()
    (tmp_path / "s.sgrd").write_text(header.replace("Z_FACTOR\t= 1", "Z_FACTOR\t= 2"))
    assert probe(tmp_path / "s.sdat")[0] == RIGHT


def test_a_name_that_suggests_feet_is_warned_of(tmp_path):
    assert codes(probe(write(tmp_path / "dem_ft.tif"))[1]) == ["assumed-unit"]


def test_a_vrt_takes_its_members_unit_scale_and_voids(tmp_path):
    values = FEET * 2
    values[0, 0] = 77
    member = write(tmp_path / "a.tif", values, units=["ft"], scales=[0.5], nodata=77)
    inner = vrt(tmp_path / "inner.vrt", member)
    for path in (inner, vrt(tmp_path / "outer.vrt", inner)):
        assert probe(path)[0] == RIGHT
        assert np.isnan(probe(path, (X[0], Y[0]))[0])


def test_a_member_with_no_unit_beside_feet_is_refused_where_it_is_read(tmp_path):
    members = write(tmp_path / "a.tif", FEET, units=["ft"]), write(tmp_path / "b.tif")
    path = vrt(tmp_path / "m.vrt", *members)
    assert probe(path)[0] == RIGHT
    with refusal("mixed-units"):
        probe(path, (PROBE[0] + 4000, PROBE[1]))


def test_a_vrt_depends_on_its_members_sidecars(tmp_path):
    path = vrt(tmp_path / "m.vrt", ascii_grid(tmp_path / "a.asc"))
    assert str(tmp_path / "a.prj") in Dependencies().of(Address(str(path)))


def test_beyond_a_warped_vrts_source_is_unknown(tmp_path):
    with (
        rasterio.open(write(tmp_path / "a.tif")) as source,
        WarpedVRT(source, crs="EPSG:3979") as warped,
    ):
        rasterio.shutil.copy(warped, tmp_path / "w.vrt", driver="VRT")
    with open_raster(tmp_path / "w.vrt") as raster:
        heights_m = raster.read(slice(0, raster.grid.rows), slice(0, raster.grid.columns))
    assert np.isnan(heights_m[0, 0])
    assert np.nanmin(heights_m) >= HEIGHTS.min()


def in_degrees(lon, lat):
    heights = 1000 + 1000 * (lat[:, None] - 49) + 500 * ((lon - lon[0]) % 360)
    return xr.Dataset({"z": (("lat", "lon"), heights)}, {"lat": lat, "lon": lon})


@pytest.mark.parametrize("west", [-123, 237, 179.5])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_degrees_with_no_grid_mapping_are_wgs84(tmp_path, west, dtype):
    lon = np.linspace(west, west + 1, 121)
    lon = np.where((lon > 180) & (west < 180), lon - 360, lon)
    data = in_degrees(lon, np.linspace(49, 50, 121)).expand_dims(time=1)
    data.assign_coords(lon=lon.astype(dtype)).to_netcdf(tmp_path / "a.nc")
    found = open_terrain(tmp_path / "a.nc").lookup(49.65, (west + 0.75 + 180) % 360 - 180)
    assert found.elevation_m == pytest.approx(1000 + 650 + 375, abs=0.05)


def test_uneven_rows_are_refused(tmp_path):
    in_degrees(np.linspace(0, 1, 9), 49 + np.linspace(0, 1, 9) ** 2).to_netcdf(tmp_path / "a.nc")
    with refusal("uneven-grid"):
        open_terrain(tmp_path / "a.nc")


def test_a_cropped_packed_netcdf_in_kilometres(tmp_path):
    data = dataset().isel(x=slice(7, None), y=slice(5, None))
    data = data.assign_coords({a: (a, data[a].values / 1000, {"units": "km"}) for a in "xy"})
    data.elevation[0, 0] = np.nan
    packing = {"dtype": "i2", "scale_factor": 0.25, "add_offset": 600, "_FillValue": 99}
    data.to_netcdf(tmp_path / "a.nc", encoding={"elevation": packing})
    data.to_zarr(tmp_path / "a.zarr", zarr_format=2)
    for name in ("a.nc", "a.zarr"):
        assert probe(tmp_path / name)[0] == RIGHT
        assert np.isnan(probe(tmp_path / name, (X[7], Y[5]))[0])


def test_the_height_variable_is_found_with_a_warning_and_may_be_chosen(tmp_path, terrain):
    data = dataset(HEIGHTS * 0 + 3, "elevation_error").merge(dataset(name="topo"), compat="equals")
    data.to_netcdf(tmp_path / "a.nc")
    height_m, said = probe(tmp_path / "a.nc")
    assert height_m == RIGHT
    assert "from variable topo" in only(said, "assumed-heights").cause
    place = "10 502.5 5450.8 NAD83"
    chosen = terrain(
        "elev", tmp_path / "a.nc", place, "--variable", "elevation_error", "--format", "csv"
    )
    assert float(chosen.out.splitlines()[1].split(",")[2]) == 3
    data.rename(topo="dsm", elevation_error="dtm").to_netcdf(tmp_path / "b.nc")
    with pytest.raises(FormatError, match=r"does not say which variable.*dtm, dsm"):
        probe(tmp_path / "b.nc")


def test_bands_are_chosen_aloud(tmp_path):
    named = write(tmp_path / "a.tif", [HEIGHTS * 0, HEIGHTS], descriptions=["count", "Elevation"])
    assert probe(named)[0] == RIGHT
    nameless = write(tmp_path / "b.tif", [HEIGHTS * 0 + 5, HEIGHTS])
    assert probe(nameless) == (5, probe(nameless)[1])
    assert "from band 1" in only(probe(nameless)[1], "assumed-heights").cause
    assert probe(nameless, variable="2") == (RIGHT, [])


@pytest.mark.parametrize(
    ("west", "name", "code", "is_code"),
    [
        (499_750, None, 3, True),
        (499_700, None, 3, False),
        (499_750, None, 6.4, False),
        (499_700, "surface", 3, True),
        (499_750, "surface temperature", 3, False),
    ],
)
def test_band_2_is_codes_only_on_the_lattice_or_by_name(tmp_path, west, name, code, is_code):
    bands, transform = [HEIGHTS, HEIGHTS * 0 + code], Affine(500, 0, west, 0, -500, 5_454_250)
    path = write(tmp_path / "a.tif", bands, transform=transform, descriptions=[None, name])
    with open_raster(path) as raster:
        assert raster.has_codes == is_code


def test_bytes_that_look_like_a_picture_are_not_heights(tmp_path):
    shading = write(
        tmp_path / "a.tif", np.random.default_rng(0).normal(170, 20, HEIGHTS.shape), dtype="u1"
    )
    with refusal("not-heights"):
        probe(shading)
    height_m, said = probe(write(tmp_path / "low.tif", HEIGHTS / 10, dtype="u1"))
    assert height_m == pytest.approx(EXPECTED_M / 10, abs=1)
    assert codes(said) == ["assumed-unit"]


@pytest.mark.parametrize(
    ("word", "header"), [("NA", ""), ("*", ""), ("null", "NODATA_value null\n"), ("-", "")]
)
def test_no_word_becomes_0_m(tmp_path, word, header):
    values = HEIGHTS.astype(object)
    values[0, :2], values[5, 5] = word, 0
    path = ascii_grid(tmp_path / "a.asc", values, header)
    assert probe(path)[0] == RIGHT
    assert np.isnan(probe(path, (X[1], Y[0]))[0])
    assert probe(path, (X[5], Y[5]))[0] == pytest.approx(0, abs=0.01)


def test_an_xyz_file_has_voids_for_gaps_and_never_guesses_its_column(tmp_path):
    rows = [(x, y, 7, HEIGHTS[j, i]) for j, y in enumerate(Y) for i, x in enumerate(X)][1:]
    text = "\n".join(";".join(map(str, row)).replace(".", ",") for row in rows)
    (path := tmp_path / "a.txt").write_text(text.replace(",0;", ";"))
    with refusal("no-heights-field"):
        probe(path, crs=CRS)
    assert probe(path, crs=CRS, variable="4")[0] == RIGHT
    assert np.isnan(probe(path, (X[0], Y[0]), crs=CRS, variable="4")[0])


@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_a_bil_with_no_pixeltype_is_signed(tmp_path, dtype):
    (np.round(HEIGHTS) - 800).astype(dtype).tofile(tmp_path / "a.bil")
    header = f"NROWS 40\nNCOLS 40\nULXMAP {X[0]}\nULYMAP {Y[0]}\nXDIM 100\nYDIM 100\nBYTEORDER I\n"
    (tmp_path / "a.hdr").write_text(f"{header}NBITS {8 * int(dtype[1])}")
    (tmp_path / "a.prj").write_text(OLD_PRJ.format("NO"))
    assert probe(tmp_path / "a.bil")[0] == pytest.approx(EXPECTED_M - 800, abs=0.6)


@pytest.mark.parametrize(
    ("around_m", "nodata", "is_void"),
    [(-1010, None, False), (300, None, True), (300, -32768, False)],
)
def test_a_depth_among_like_depths_is_no_fill(tmp_path, around_m, nodata, is_void):
    values = np.full(HEIGHTS.shape, around_m)
    values[9, 9] = -999
    height_m, said = probe(write(tmp_path / "a.tif", values, nodata=nodata), (X[9], Y[9]))
    assert np.isnan(height_m) if is_void else height_m == pytest.approx(-999, abs=0.1)
    assert bool(said) == (around_m > 0)


def test_a_crs_on_a_sphere_keeps_its_latitudes(tmp_path):
    sphere = "+proj=sinu +R=6371007.181"
    x, y = pyproj.Proj(sphere)(-120, 50)
    transform = Affine(100, 0, x - 50, 0, -100, y + 50)
    found = open_terrain(write(tmp_path / "a.tif", crs=sphere, transform=transform)).lookup(
        50, -120
    )
    assert found.elevation_m == pytest.approx(HEIGHTS[0, 0], abs=0.01)


def test_gdals_own_warning_is_passed_on(tmp_path):
    path = vrt(tmp_path / "m.vrt", write(tmp_path / "a.tif"))
    path.write_text(path.read_text().replace('band="1"', 'band="7"'))
    assert "Invalid band number" in only(probe(path)[1], "gdal-warning").cause


def test_a_vast_empty_geotiff_is_refused_by_whatever_would_read_it_all(tmp_path, terrain):
    shape = {"width": 400_000, "height": 400_000, "count": 1, "dtype": "int16"}
    blocks = {"tiled": True, "blockxsize": 4096, "blockysize": 4096, "sparse_ok": True}
    place = {"crs": CRS, "transform": Affine(1, 0, 300_000, 0, -1, 5_500_000)}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", bigtiff="yes", **shape, **blocks, **place):
        pass
    assert "stores almost none" in terrain("coverage", tmp_path / "a.tif").err
    assert (
        "stores almost none"
        in terrain("convert", tmp_path / "a.tif", tmp_path / "db", "--to", "imw").err
    )


def test_only_damage_is_called_damage(tmp_path):
    (tmp_path / "page.zip").write_text("<html>Sign in</html>")
    with pytest.raises(FormatError, match="web page"):
        open_terrain(tmp_path / "page.zip")
    member = write(tmp_path / "a.tif")
    path = vrt(tmp_path / "m.vrt", member)
    member.rename(tmp_path / "plain.tif.gz")
    assert probe(tmp_path / "plain.tif.gz")[0] == RIGHT
    with refusal("missing-file"):
        probe(path)
