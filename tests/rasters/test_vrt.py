"""A member gives through a VRT, however that is wrapped, what it gives by itself."""

import zipfile

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from affine import Affine
from rasterio.vrt import WarpedVRT

from terrain_io.raster.archives import Address
from terrain_io.raster.classes import open_classes, read_classes
from terrain_io.raster.door import Dependencies, open_raster
from terrain_io.raster.posts import ClassOverrides
from tests.findings import codes
from tests.rasters.plane import (
    EXPECTED_M,
    HEIGHTS,
    OLD_PRJ,
    PROBE,
    SIDE,
    TRANSFORM,
    X,
    Y,
    ascii_grid,
    probe,
    vrt,
    write,
)

FEET = HEIGHTS / 0.3048
RIGHT = pytest.approx(EXPECTED_M, abs=0.6)
EAST = TRANSFORM @ Affine.translation(SIDE, 0)
IN_SECOND = PROBE[0] + 4000, PROBE[1]


def edited(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    return path


def warped(path, **options):
    with rasterio.open(path) as source, WarpedVRT(source, **options) as view:
        rasterio.shutil.copy(view, path.with_name(f"w{path.stem}.vrt"), driver="VRT")
    return path.with_name(f"w{path.stem}.vrt")


def nested(path):
    with rasterio.open(path) as source:
        width = source.width
    outer = vrt(path.with_name(f"n{path.stem}.vrt"), path)
    return edited(
        edited(outer, f'xSize="{SIDE}"', f'xSize="{width}"'), f'XSize="{SIDE}"', f'XSize="{width}"'
    )


wrappings = pytest.mark.parametrize(
    "wrap", [lambda path: path, nested, warped, lambda path: warped(nested(warped(path)))]
)


@wrappings
def test_each_member_has_its_own_unit_and_scale_at_any_depth(tmp_path, wrap):
    other = {"units": ["ft"], "scales": [0.5], "offsets": [100], "transform": EAST}
    members = write(tmp_path / "a.tif"), write(tmp_path / "b.tif", (FEET - 100) * 2, **other)
    path = wrap(vrt(tmp_path / "m.vrt", *members))
    assert [probe(path), probe(path, IN_SECOND)] == [(RIGHT, [])] * 2


@wrappings
@pytest.mark.parametrize("dtype", ["Float32", "UInt16"])
def test_a_gap_is_a_void(tmp_path, wrap, dtype):
    path = edited(vrt(tmp_path / "m.vrt", write(tmp_path / "a.tif")), 'XSize="40"', 'XSize="80"')
    path = wrap(edited(path, "Float32", dtype))
    assert probe(path)[0] == RIGHT
    assert np.isnan(probe(path, IN_SECOND)[0])


@wrappings
def test_each_members_own_voids_are_voids(tmp_path, wrap):
    numbers, words = HEIGHTS.copy(), HEIGHTS.astype(object)
    numbers[5, 5], words[5, 5] = 77, "*"
    members = ascii_grid(tmp_path / "a.asc", words), write(tmp_path / "b.tif", numbers, nodata=77)
    path = wrap(vrt(tmp_path / "m.vrt", *members))
    for east_m in (0, 4000):
        assert np.isnan(probe(path, (X[5] + east_m, Y[5]))[0])
        assert probe(path, (PROBE[0] + east_m, PROBE[1]))[0] == RIGHT


def test_beyond_an_unsigned_source_is_a_void(tmp_path):
    with open_raster(warped(write(tmp_path / "a.tif", dtype="u2"), crs="EPSG:3979")) as raster:
        heights_m = raster.middle_posts()
    assert np.isnan(heights_m[0, 0])
    assert np.nanmin(heights_m) >= HEIGHTS.min() - 1


def test_a_gap_in_land_cover_is_no_class(tmp_path):
    member = write(tmp_path / "a.tif", HEIGHTS * 0, dtype="u1")
    path = edited(
        edited(vrt(tmp_path / "m.vrt", member), 'XSize="40"', 'XSize="80"'), "Float32", "Byte"
    )
    with open_classes(Address(str(path)), ClassOverrides()) as raster:
        classes, nodata = read_classes(raster, slice(0, 1), slice(39, 41))
    assert classes.tolist() == [[0, nodata]]
    assert nodata


def test_a_member_with_no_pixeltype_is_signed(tmp_path):
    (np.round(HEIGHTS) - 900).astype("<i2").tofile(tmp_path / "a.bil")
    (tmp_path / "a.hdr").write_text("NROWS 40\nNCOLS 40\nNBITS 16\nBYTEORDER I\n")
    (tmp_path / "a.prj").write_text(OLD_PRJ.format("NO"))
    path = edited(vrt(tmp_path / "m.vrt", tmp_path / "a.bil"), "Float32", "UInt16")
    assert probe(path)[0] + 900 == RIGHT


@pytest.mark.parametrize(("ratio", "label"), [(0.5, ""), (0.1524, ""), (0.1524, "ft")])
def test_the_unit_follows_a_vrts_arithmetic(tmp_path, ratio, label):
    path = vrt(tmp_path / "m.vrt", write(tmp_path / "a.tif", FEET * 2, units=["ft"], scales=[0.5]))
    edited(path, "<SimpleSource>", f"<UnitType>{label}</UnitType><ComplexSource>")
    edited(path, "</SimpleSource>", f"<ScaleRatio>{ratio}</ScaleRatio></ComplexSource>")
    assert probe(path)[0] == RIGHT


def test_feet_that_gdalwarp_converted_are_not_converted_again(tmp_path):
    path = warped(write(tmp_path / "a.tif", FEET, units=["ft"]))
    shift = {"APPLY_VERTICAL_SHIFT": "YES", "MULT_FACTOR_VERTICAL_SHIFT": 0.3048}
    options = "".join(f'<Option name="{key}">{value}</Option>' for key, value in shift.items())
    assert probe(edited(path, "<SourceDataset", f"{options}<SourceDataset"))[0] == RIGHT
    height_m, said = probe(
        write(tmp_path / "b.tif", crs="EPSG:26910+5703", units=["US survey foot"])
    )
    assert height_m == RIGHT
    assert codes(said) == ["unit-conflict"]


@pytest.mark.parametrize("factor", [1, 1 / 0.3048])
def test_unlabelled_members_in_different_units_are_named(tmp_path, factor):
    members = write(tmp_path / "a.tif"), write(tmp_path / "b.tif", (HEIGHTS + 400) * factor)
    with open_raster(vrt(tmp_path / "m.vrt", *members)) as raster:
        raster.check()
    assert [
        ("b.tif" in each.cause, "feet" in each.cause)
        for each in raster.findings
        if each.code == "mixed-units"
    ] == [(True, True)] * (factor != 1)


def test_a_vrt_by_any_name_depends_on_its_members(tmp_path):
    path = vrt(tmp_path / "m.xml", member := write(tmp_path / "a.tif"))
    assert str(member) in Dependencies().of(Address(str(path)))


def test_a_packed_vrt_stands_for_its_tiles_in_any_folder(tmp_path):
    members = write(tmp_path / "a.tif", HEIGHTS + 9), write(tmp_path / "b.tif", transform=EAST)
    with zipfile.ZipFile(tmp_path / "p.zip", "w") as archive:
        archive.write(
            edited(vrt(tmp_path / "m.vrt", *members), 'VRT="1">', 'VRT="1">../t/'), "v/m.vrt"
        )
        for member in members:
            archive.write(member, f"t/{member.name}")
    assert probe(tmp_path / "p.zip", IN_SECOND) == (RIGHT, [])
