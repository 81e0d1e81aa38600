"""What a VRT or a tile index says of a member can be stale or missing, and the member decides."""

import zipfile

import numpy as np
import pyogrio
import pytest
import rasterio
import rasterio.shutil
import shapely
from affine import Affine
from rasterio.vrt import WarpedVRT

from terrain_io import FormatError, open_terrain
from terrain_io.raster import virtual
from terrain_io.raster.door import open_raster
from tests.findings import codes, only
from tests.makers import build_database
from tests.rasters.plane import (
    CRS,
    EXPECTED_M,
    HEIGHTS,
    PROBE,
    TRANSFORM,
    X,
    Y,
    ascii_grid,
    dataset,
    plane,
    probe,
    vrt,
    write,
)
from tests.rasters.test_vrt import EAST, FEET, IN_SECOND, edited, nested, warped

RIGHT = pytest.approx(EXPECTED_M, abs=0.01)
HOLE = X[5], Y[5]


def copied(path):
    """A VRT as GDAL writes it, with the member's size, type, unit and nodata."""
    rasterio.shutil.copy(path, path.with_name("m.vrt"), driver="VRT")
    return path.with_name("m.vrt")


def holed(value, heights=HEIGHTS):
    heights = heights.copy()
    heights[3:9, 3:9] = value
    return heights


def index(path, *tiles, metadata=None, field="location", **fields):
    outlines = []
    for tile in tiles:
        with rasterio.open(tile) as file, WarpedVRT(file, crs=CRS) as view:
            outlines.append(shapely.box(*view.bounds).wkb)
    columns = {field: [tile.name for tile in tiles], **fields}
    pyogrio.raw.write(
        path,
        np.array(outlines, object),
        [np.array(each, object if isinstance(each[0], str) else int) for each in columns.values()],
        list(columns),
        geometry_type="Polygon",
        crs=CRS,
        layer_metadata=metadata,
    )
    return path


@pytest.mark.parametrize("wrap", [lambda path: path, nested])
def test_a_member_of_another_size_is_refused(tmp_path, wrap):
    path = wrap(copied(write(tmp_path / "a.tif")))
    write(tmp_path / "a.tif", HEIGHTS[:, :30])
    with pytest.raises(FormatError) as refused:
        probe(path)
    assert "a.tif" in only(refused.value, "stale-list").cause
    assert refused.value.path == str(path)


@pytest.mark.parametrize("make", [copied, warped])
@pytest.mark.parametrize(
    "place",
    [{"transform": EAST}, {"transform": TRANSFORM @ Affine.scale(2)}, {"crs": "EPSG:26911"}],
)
def test_a_member_that_has_moved_is_warned_of(tmp_path, make, place):
    path = make(write(tmp_path / "a.tif"))
    assert probe(path) == (RIGHT, [])
    write(tmp_path / "a.tif", **place)
    assert "a.tif" in only(probe(path)[1], "stale-list").cause


def test_a_cropped_netcdf_member_is_warned_of_if_gdal_misplaces_it(tmp_path):
    stale = dataset()
    stale.crs.attrs |= {"spatial_ref": stale.crs.crs_wkt, "GeoTransform": "0 100 0 9000 0 -100"}
    stale.to_netcdf(tmp_path / "a.nc")
    assert "stale-list" in codes(probe(copied(tmp_path / "a.nc"), (2000, 7000))[1])


def test_a_members_new_type_nodata_and_mask_are_honoured(tmp_path):
    path = copied(write(tmp_path / "a.tif", dtype="i2", nodata=-9999))
    write(tmp_path / "a.tif", holed(0), nodata=0)
    assert probe(path) == (RIGHT, [])
    assert np.isnan(probe(path, HOLE)[0])
    with rasterio.open(write(tmp_path / "a.tif", holed(0)), "r+") as file:
        file.write_mask(holed(0) > 0)
    assert np.isnan(probe(path, HOLE)[0])


@pytest.mark.parametrize(
    ("old", "new"), [({"units": ["ft"]}, {"units": ["m"]}), ({"scales": [0.1]}, {"scales": [0.01]})]
)
def test_a_members_new_unit_or_scale_is_warned_of(tmp_path, old, new):
    path = copied(write(tmp_path / "a.tif", **old))
    write(tmp_path / "a.tif", **new)
    assert "unit-conflict" in codes(probe(path)[1])


def test_a_members_sidecar_is_read_in_an_archive(tmp_path):
    ascii_grid(tmp_path / "a.asc", FEET, zunits="FEET")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name in ("a.asc", "a.prj"):
            archive.write(tmp_path / name, f"in/{name}")
    path = vrt(tmp_path / "m.vrt", tmp_path / "a.asc")
    edited(path, '"1">a.asc', f'"0">/vsizip/{tmp_path}/a.zip/in/a.asc')
    assert probe(path) == (RIGHT, [])


def coarsened(path, resampling):
    """Halve a VRT's resolution, as gdalbuildvrt -tr does."""
    edited(path, 'XSize="40" rasterYSize="40"', 'XSize="20" rasterYSize="20"')
    edited(path, "100,0,5454000,0,-100", "200,0,5454000,0,-200")
    edited(path, 'xSize="40" ySize="40"/></S', 'xSize="20" ySize="20"/></S')
    return edited(path, "<SimpleSource>", f'<SimpleSource resampling="{resampling}">')


@pytest.mark.parametrize("nodata", [-9999, None])
def test_resampling_is_warned_of_and_blends_no_void(tmp_path, nodata):
    member = write(tmp_path / "a.tif", holed(-9999), nodata=nodata)
    with open_raster(coarsened(vrt(tmp_path / "m.vrt", member), "average")) as raster:
        heights_m = raster.middle_posts()
    assert "2 times" in only(raster, "resampled").cause
    expected_m = np.ma.masked_equal(holed(-9999), -9999).reshape(20, 2, 20, 2).mean((1, 3))
    np.testing.assert_allclose(heights_m, expected_m.filled(np.nan), atol=0.01)


@pytest.mark.parametrize(
    "wrap", [lambda p: coarsened(p, "cubic"), lambda p: warped(p, crs="EPSG:3979")]
)
def test_resampled_posts_are_gdals_however_the_read_is_cut(tmp_path, monkeypatch, wrap):
    rough = np.random.default_rng(0).uniform(100, 900, HEIGHTS.shape)
    path = wrap(vrt(tmp_path / "m.vrt", write(tmp_path / "a.tif", rough)))
    monkeypatch.setattr(virtual, "_MAX_POSTS_IN_MEMORY", 100)
    with open_raster(path) as raster, rasterio.open(path) as theirs:
        np.testing.assert_allclose(np.nan_to_num(raster.middle_posts()), theirs.read(1), atol=0.01)


def derived(path, function, *members, arguments=""):
    edited(vrt(path, *members), 'band="1">', 'band="1" subClass="VRTDerivedRasterBand">')
    path.write_text(path.read_text().replace('xOff="40"', 'xOff="0"'))
    return edited(
        path, 'Band">', f'Band"><PixelFunctionType>{function}</PixelFunctionType>{arguments}'
    )


@pytest.mark.parametrize("nodata", [-9999, None])
def test_a_pixel_function_leaves_voids_unknown(tmp_path, nodata):
    dem = write(tmp_path / "a.tif", holed(-9999, HEIGHTS - 18), nodata=nodata)
    path = derived(tmp_path / "m.vrt", "diff", dem, write(tmp_path / "b.tif", HEIGHTS * 0 - 18))
    assert probe(path) == (RIGHT, [])
    assert np.isnan(probe(path, HOLE)[0])


def test_a_pixel_function_that_fills_voids_or_drops_a_scale_is_warned_of(tmp_path):
    dem, to_zero = write(tmp_path / "a.tif", holed(7), nodata=7), '<PixelFunctionArguments to="0"/>'
    path = derived(tmp_path / "m.vrt", "replace_nodata", dem, arguments=to_zero)
    assert "possible-voids" in codes(probe(path, HOLE)[1])
    write(dem, HEIGHTS * 10, scales=[0.1])
    assert "assumed-unit" in codes(probe(derived(path, "real", dem))[1])


def test_an_offset_makes_no_height_of_a_fill(tmp_path):
    path = vrt(tmp_path / "m.vrt", write(tmp_path / "a.tif", holed(-9999, HEIGHTS - 18)))
    edited(
        edited(path, "SimpleSource", "ComplexSource"), "<SrcR", "<ScaleOffset>18</ScaleOffset><SrcR"
    )
    assert probe(path)[0] == RIGHT
    height_m, said = probe(path, HOLE)
    assert np.isnan(height_m) and codes(said) == ["undeclared-voids"]


def test_a_vrt_that_lists_itself_is_refused(tmp_path):
    with pytest.raises(FormatError, match="lists itself"):
        probe(vrt(tmp_path / "m.vrt", tmp_path / "m.vrt"))


def test_an_index_gives_each_tile_its_own_unit_and_voids_and_leaves_gaps(tmp_path):
    far = {"transform": TRANSFORM @ Affine.translation(80, 0), "units": ["ft"], "scales": [0.5]}
    tiles = (
        write(tmp_path / "a.tif", holed(7), nodata=7),
        write(tmp_path / "b.tif", FEET * 2, **far),
    )
    path = index(tmp_path / "i.gti.gpkg", *tiles)
    assert probe(path) == (RIGHT, [])
    assert probe(path, (PROBE[0] + 8000, PROBE[1])) == (RIGHT, [])
    assert np.isnan([probe(path, HOLE)[0], probe(path, IN_SECOND)[0]]).all()


def test_an_index_is_sorted_and_filtered_as_gdal_does_it(tmp_path):
    tiles = [write(tmp_path / f"{n}.tif", HEIGHTS + 10 * n) for n in range(3)]
    noted = {"LOCATION_FIELD": "file", "SORT_FIELD": "year"}
    index(tmp_path / "i.gti.gpkg", *tiles, metadata=noted, field="file", year=[2, 3, 1])
    index(tmp_path / "tiles.shp", *tiles, year=[2, 3, 1])
    (tmp_path / "i.gti").write_text(
        f"<GDALTileIndexDataset><IndexDataset>{tmp_path}/tiles.shp</IndexDataset><Filter>year > 1"
        "</Filter><SortField>year</SortField><SortFieldAsc>false</SortFieldAsc>"
        "</GDALTileIndexDataset>"
    )
    for name, top in (("i.gti.gpkg", 1), ("i.gti", 0)):
        with open_raster(tmp_path / name) as raster, rasterio.open(tmp_path / name) as theirs:
            np.testing.assert_array_equal(raster.middle_posts(), theirs.read(1))
            np.testing.assert_array_equal(raster.middle_posts(), HEIGHTS + 10 * top)


def test_a_tile_in_another_crs_is_resampled_with_a_warning(tmp_path):
    rasterio.shutil.copy(
        warped(
            write(tmp_path / "c.tif", plane(X + 4000, Y[:, None]), transform=EAST),
            crs="EPSG:3979",
            nodata=-1,
        ),
        tmp_path / "b.tif",
    )
    path = index(tmp_path / "i.gti.gpkg", write(tmp_path / "a.tif"), tmp_path / "b.tif")
    height_m, said = probe(path, IN_SECOND)
    # The tolerance allows for one post of each grid.
    assert height_m == pytest.approx(plane(*IN_SECOND), abs=15)
    assert codes(said) == ["resampled"]


def test_a_build_sees_a_change_to_an_indexs_tile(tmp_path):
    path = index(tmp_path / "i.gti.gpkg", write(tmp_path / "a.tif"))
    for rise_m in (0, 100):
        write(tmp_path / "a.tif", HEIGHTS + rise_m)
        ground = open_terrain(build_database(tmp_path, path, datum="NAD83"))
        assert ground.lookup_utm(10, 502_500, 5_451_000).elevation_m == 800 + rise_m


def test_a_scale_left_from_a_member_of_another_type_is_warned_of(tmp_path):
    path = copied(write(tmp_path / "a.tif", HEIGHTS * 10, dtype="i2", scales=[0.1]))
    assert probe(path) == (RIGHT, [])
    write(tmp_path / "a.tif")
    assert codes(probe(path)[1]) == ["stale-list"]
    path = copied(write(tmp_path / "a.tif", dtype="i2"))
    write(tmp_path / "a.tif")
    assert probe(path) == (RIGHT, [])


def test_a_kernel_filter_over_voids_is_warned_of(tmp_path):
    path = vrt(tmp_path / "m.vrt", write(tmp_path / "a.tif"))
    kernel = f'<Kernel normalized="1"><Size>3</Size><Coefs>{"1 " * 9}</Coefs></Kernel><SrcRect'
    text = path.read_text().replace("SimpleSource", "KernelFilteredSource")
    path.write_text(text.replace("<SrcRect", kernel))
    assert probe(path) == (RIGHT, [])
    write(tmp_path / "a.tif", holed(-9999), nodata=-9999)
    assert "possible-voids" in codes(probe(path, (X[9], Y[5]))[1])
