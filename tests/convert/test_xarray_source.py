"""convert() from a Dataset, DataArray or DataTree, as users' own computing leaves them."""

import dask.array
import numpy as np
import pyproj
import pytest
import rasterio
import rioxarray
import xarray as xr

from pipelines.runtime.workers import Workers
from terrain_io import TerrainError, UsageError, open_database
from tests.convert.conftest import plane
from tests.convert.pages import (
    EMPTY,
    NM_ROW,
    convert,
    nodes_of,
    random_words,
    tree_of,
    write_imw,
)
from tests.findings import only
from tests.makers import data_files

pytestmark = pytest.mark.filterwarnings("ignore:The specified chunks separate")


def opened(path, **options):
    return xr.open_dataset(path, engine="crc", **options)


def heights_in(folder):
    words = nodes_of(folder).items()
    return {node: word & EMPTY for node, word in words if word & EMPTY != EMPTY}


def in_degrees():
    lon, lat = np.linspace(-77.9, -77.6, 31), np.linspace(45.3, 45.1, 21)
    heights_m = plane(*np.meshgrid(lon, lat))
    return xr.DataArray(heights_m, {"lat": lat, "lon": lon}, attrs={"units": "m"})


def never_computed(array):
    failing = dask.array.map_blocks(
        lambda _: pytest.fail("it was computed"), array.chunk().data, meta=np.empty((0, 0))
    )
    return array.copy(data=failing)


@pytest.mark.parametrize(
    "unchanged",
    [
        opened,
        lambda db: opened(db, chunks=17),
        lambda db: opened(db, mask_and_scale=False).load(),
        lambda db: opened(db, decode_cf=False),
        lambda db: opened(db, chunks={}).sortby("y").isel(x=np.s_[::-1]).transpose("x", "y"),
        lambda db: opened(db).expand_dims(time=[np.datetime64("1992-06-01")]),
        lambda db: xr.open_datatree(db, engine="crc", chunks={}),
    ],
)
def test_unchanged_it_gives_the_same_bytes(db, tmp_path, unchanged):
    assert convert(unchanged(db), tmp_path / "back", "imw").warnings == []
    assert data_files(tmp_path / "back") == data_files(db)
    assert not list(tmp_path.rglob(".terrain-convert-*"))


def test_a_foreign_sheet_keeps_the_nodes_that_it_holds_only_as_copies(tmp_path):
    words = random_words(np.random.default_rng(2), 2, 3, holes=0)
    db = write_imw(tmp_path / "db", 18, NM_ROW - 2, 40, words)
    convert(opened(db / "NL18"), tmp_path / "back", "imw")
    assert data_files(tmp_path / "back") == data_files(db)


@pytest.mark.parametrize("name", ["a.nc", "a.zarr", "a.tif"])
def test_other_formats_are_as_from_the_path(two_zones, tmp_path, name):
    convert(two_zones, tmp_path / "path" / name)
    convert(xr.open_datatree(two_zones, engine="crc"), tmp_path / "tree" / name)
    assert tree_of(tmp_path / "tree") == tree_of(tmp_path / "path")


def test_a_variable_alone_keeps_the_offset_and_the_shift_and_is_rounded(tmp_path, words):
    notes = {"elevation_offset_m": 500, "datum_shift": "EPSG:1173"}
    db = write_imw(tmp_path / "db", 18, NM_ROW - 2, 40, words, **notes)
    heights = opened(db, chunks=40).elevation
    with xr.set_options(keep_attrs=False):
        raised = heights.where(heights < 4000) + 9.5
    assert convert(raised, tmp_path / "up", "imw").warnings == []
    expected = {node: stored + 10 for node, stored in heights_in(db).items() if stored < 4500}
    assert heights_in(tmp_path / "up") == expected
    assert open_database(tmp_path / "up").datum.shift == "EPSG:1173"


def test_a_variable_that_rioxarray_has_cut_keeps_its_depths(db, tmp_path):
    heights = opened(db).elevation
    convert(heights.rio.clip_box(*heights.rio.bounds()), tmp_path / "cut", "imw")
    assert heights_in(tmp_path / "cut") == heights_in(db)


def test_codes_that_arithmetic_has_spoiled_are_refused(db, tmp_path):
    with pytest.raises(TerrainError, match=r"^Dataset: its `surface` .* use its elevation"):
        convert(opened(db) + 10, tmp_path / "up", "imw")


@pytest.mark.parametrize(
    ("change", "is_told"),
    [
        (lambda ds: ds + 5, True),
        (lambda ds: ds.chunk(50).clip(min=3), True),
        (lambda ds: ds.where(ds.elevation > 0), False),
        (lambda ds: ds.assign(elevation=ds.elevation + 5), False),
        (lambda ds: ds.assign(surface=ds.surface + 5), False),
    ],
)
def test_codes_that_arithmetic_has_shifted_are_told(two_zones, tmp_path, change, is_told):
    warnings = convert(change(opened(two_zones, zone=17)), tmp_path / "db", "imw").findings
    assert [(each.code, each.path) for each in warnings] == [
        ("computed-codes", "Dataset")
    ] * is_told


@pytest.mark.parametrize("to", ["imw", "geotiff"])
def test_an_undeclared_fill_in_a_saved_tile_is_told(two_zones, tmp_path, to):
    filled = opened(two_zones, zone=17).elevation.fillna(-9999).drop_attrs(deep=False)
    filled.drop_encoding().rio.to_raster(tmp_path / "tile.tif")
    result = convert(tmp_path / "tile.tif", tmp_path / "out", to)
    assert only(result, "undeclared-voids").path.endswith("tile.tif")


def test_a_crop_is_placed_by_its_coordinates(db, tmp_path):
    crop = opened(db).isel(x=np.s_[7:40], y=np.s_[20:90])
    convert(crop, tmp_path / "crop", "imw")
    xs, ys = set(crop.x.values // 500), set(crop.y.values // 500)
    inside = {at: word for at, word in nodes_of(db).items() if at[1] in xs and at[2] in ys}
    assert nodes_of(tmp_path / "crop") == inside


def test_what_rioxarray_opens_keeps_its_codes(db, tmp_path):
    convert(db, tmp_path / "a.tif")
    with rioxarray.open_rasterio(tmp_path / "a.tif") as bands:
        convert(bands, tmp_path / "both", "imw")
        convert(bands.sel(band=1), tmp_path / "one", "imw")
    assert data_files(tmp_path / "both") == data_files(db)
    assert heights_in(tmp_path / "one") == heights_in(db)


@pytest.mark.parametrize(
    ("change", "options", "warning"),
    [
        (lambda a: a.assign_coords(lon=a.lon + 360).T.expand_dims(band=[1]), {}, None),
        (lambda a: a.coarsen(lat=2, lon=2, boundary="trim").mean(), {}, None),
        (lambda a: (a / 0.3048).assign_attrs(units="feet"), {}, "unit of 0.3048 m"),
        (lambda a: a / 0.3048, {"unit": "ft"}, None),
        (lambda a: a.drop_attrs(), {}, "metres are assumed unless you set `unit=`"),
        (lambda a: a.where(a.lon < -77.7, -1).assign_attrs(_FillValue=-1), {}, None),
        (lambda a: a.where(a.lon < -77.7, -1), {"nodata": -1}, None),
        (lambda a: xr.Dataset({"a": never_computed(a), "b": a}), {"variable": "b"}, None),
        (lambda a: xr.Dataset({"slope": a * 0, "dem": a}), {}, "from variable dem"),
        (lambda a: xr.concat([a, a * 0], "time"), {}, "the first time"),
        (lambda a: a.rename(lon="x", lat="y").assign_attrs(crs=pyproj.CRS(4326)), {}, None),
        (lambda a: a.rename(lon="x", lat="y"), {"crs": "EPSG:4326"}, None),
    ],
)
def test_a_grid_off_the_lattice_is_sampled(tmp_path, change, options, warning):
    result = convert(change(in_degrees()), tmp_path / "db", "imw", datum="WGS84", **options)
    assert [w.startswith("Data") and warning in w for w in result.warnings] == [True] * bool(
        warning
    )
    found = heights_in(tmp_path / "db")
    _, x, y = np.array(list(found)).T
    lon, lat = pyproj.Proj("EPSG:32618")(500 * x, 500 * y, inverse=True)
    misses_m = np.abs(list(found.values()) - plane(lon, lat))
    assert len(found) > 1200
    assert np.median(misses_m) < 0.5
    assert misses_m.max() < 15  # A node may lie half a post beyond the edge.


def test_a_packed_file_is_unpacked_once(tmp_path):
    array = in_degrees().assign_attrs(valid_range=np.array([0, 1600], "i2")).rename("z")
    packing = {"dtype": "i2", "scale_factor": 0.5, "add_offset": 1000, "_FillValue": -1}
    array.to_netcdf(tmp_path / "a.nc", encoding={"z": packing})
    with xr.open_dataset(tmp_path / "a.nc") as dataset:
        convert(dataset, tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        expected = np.where(array > 1800.2, -32768, np.floor(np.round(2 * array) / 2 + 0.5))
        np.testing.assert_array_equal(file.read(1), expected)


def test_an_undeclared_fill_on_the_lattice_is_a_void_and_is_told(two_zones, tmp_path):
    filled = opened(two_zones, zone=17).elevation.fillna(-9999)
    (warning,) = convert(filled, tmp_path / "db", "imw").findings
    assert (warning.code, warning.path) == ("undeclared-voids", "DataArray")
    assert heights_in(tmp_path / "db") == {
        node: metres for node, metres in heights_in(two_zones).items() if node[0] == 17
    }


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a: a.rename(lon="x", lat="y"), "^DataArray: has no coordinate system.*crs="),
        (lambda a: xr.Dataset({"a": a, "b": a}), "^Dataset: does not say which.*variable="),
        (lambda a: a.isel(lon=[0, 1, 5]), "^DataArray: its lon is not evenly spaced"),
        (lambda a: a.drop_vars("lon"), "^DataArray: has no grid"),
        (lambda a: a.isel(lat=np.s_[:0]), "^DataArray: has no grid"),
        (lambda a: a.assign_attrs(flag_meanings="sea"), "holds codes, not heights"),
        (lambda a: xr.DataTree.from_dict({"k": (a > 0).to_dataset(name="z")}), "^DataTree/k: has"),
        (lambda _: xr.DataTree(), "^DataTree: has no grid"),
        (lambda a: a.data, "cannot be converted"),
    ],
)
def test_a_mistake_is_told_before_anything_is_computed(tmp_path, change, message):
    with pytest.raises(TerrainError, match=message):
        convert(change(never_computed(in_degrees())), tmp_path / "db", "imw")
    assert not list(tmp_path.iterdir())


def test_it_never_replaces_what_it_was_opened_from(db, tmp_path):
    before = tree_of(db)
    with pytest.raises(UsageError, match="both the source and the output"):
        convert(opened(db / "NL18", chunks={}).elevation + 10, db, "imw", overwrite=True)
    with pytest.raises(TerrainError, match="already holds"):
        convert(never_computed(in_degrees()), db, "imw")
    assert tree_of(db) == before
    convert(db, tmp_path / "a.zarr")
    with pytest.raises(UsageError, match="both the source and the output"):
        convert(xr.open_zarr(tmp_path / "a.zarr"), tmp_path / "a.zarr", overwrite=True)


def test_one_that_has_forgotten_its_source_is_read_whole_before_it_is_replaced(db):
    before = data_files(db)
    convert(opened(db, chunks=20).drop_encoding(), db, "imw", overwrite=True)
    assert data_files(db) == before


def test_a_named_cluster_does_the_computing(db, tmp_path):
    from distributed import LocalCluster, get_worker

    def on_a_worker(block):
        get_worker()
        return block

    dataset = opened(db, chunks=50)
    blocks = dataset.elevation.data
    dataset.elevation.data = blocks.map_blocks(on_a_worker, meta=blocks._meta)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
    with LocalCluster(n_workers=1, **local) as cluster:
        pool = Workers(scheduler=cluster.scheduler_address)
        convert(dataset, tmp_path / "back", "imw", workers=pool)
    assert data_files(tmp_path / "back") == data_files(db)


def test_a_failure_in_the_users_computing_leaves_nothing(tmp_path):
    array = in_degrees().chunk(5)
    array.data = array.data.map_blocks(lambda _: 1 / 0, meta=np.empty((0, 0)))
    with pytest.raises(ZeroDivisionError):
        convert(array, tmp_path / "db", "imw", workers=Workers(2))
    assert not list(tmp_path.iterdir())


def test_chunks_that_never_reach_our_disk_are_not_taken_for_ground(tmp_path):
    def elsewhere(_graph, keys, **_):
        return [[None] for _ in keys]

    with dask.config.set(scheduler=elsewhere), pytest.raises(TerrainError, match="do not see"):
        convert(in_degrees().astype("i2").chunk(5), tmp_path / "db", "imw")


def test_a_flow_takes_it_and_records_only_its_kind():
    from flows.maintain import convert_flow

    given = {"source": never_computed(in_degrees()), "destination": "db"}
    assert convert_flow.validate_parameters(given)["source"] is given["source"]
    assert convert_flow.serialize_parameters(given)["source"] == "<DataArray>"
