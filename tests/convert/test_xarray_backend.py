import pickle

import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401 - adds the .rio accessor
import xarray as xr

from terrain_io import Database, UsageError
from tests.convert.pages import EMPTY, NM_ROW, convert, nodes_of
from tests.makers import data_files

pytestmark = pytest.mark.filterwarnings("ignore:The specified chunks separate")


def expected(words):
    """Northern row first."""
    return np.where(words & EMPTY == EMPTY, np.nan, (words & EMPTY) - 500.0)[::-1], words[
        ::-1
    ] >> 13


def test_a_file_is_lazy_and_describes_itself(db, monkeypatch):
    monkeypatch.setattr(Database, "read_words", lambda *_: pytest.fail("it was read"))
    dataset = xr.open_dataset(db / "NL18", engine="crc", chunks={})
    assert dataset.elevation.chunks is not None
    assert (dataset.rio.crs.to_epsg(), dataset.elevation.rio.crs.to_epsg()) == (26718, 26718)
    assert dataset.rio.transform() @ (0.5, 0.5) == (dataset.x[0], 500 * 31 * NM_ROW)
    assert (dataset.elevation.units, dataset.x.units) == ("m", "m")
    meanings = dict(
        zip(dataset.surface.flag_values, dataset.surface.flag_meanings.split(), strict=True)
    )
    assert (meanings[1], meanings[6], len(meanings)) == ("trees", "sea", 8)


@pytest.mark.parametrize("chunks", [None, {}, 17, {"x": 15, "y": 31}])
def test_a_zone_is_one_dataset_at_any_chunking(db, words, chunks):
    dataset = xr.open_dataset(db, engine="crc", chunks=chunks)
    heights_m, codes = expected(words)
    np.testing.assert_array_equal(dataset.elevation, heights_m)
    np.testing.assert_array_equal(dataset.surface, codes)
    assert (dataset.x[0], dataset.y[-1]) == (500 * (250 + 15 * 40), 500 * 31 * (NM_ROW - 2))


@pytest.mark.parametrize(
    "key",
    [
        np.s_[3, 4],
        np.s_[-1, :],
        np.s_[::-3, 5:40:7],
        np.s_[9:9, 2:],
        np.s_[[50, 2, 2], 6],
        np.s_[9:3],
    ],
)
def test_any_indexing(db, words, key):
    dataset = pickle.loads(pickle.dumps(xr.open_dataset(db, engine="crc")))
    np.testing.assert_array_equal(dataset.elevation[key], expected(words)[0][key])


def test_a_data_base_is_a_tree_of_zones(two_zones):
    tree = xr.open_datatree(two_zones, engine="crc", chunks={})
    assert {name: zone.ds.rio.crs.to_epsg() for name, zone in tree.children.items()} == {
        "zone17": 26717,
        "zone18": 26718,
    }
    assert sum(int(z.elevation.count()) for z in tree.children.values()) == len(nodes_of(two_zones))
    for choice in ({"zone": 17}, {"group": "/zone17"}):
        xr.testing.assert_identical(
            xr.open_dataset(two_zones, engine="crc", **choice), tree["zone17"].to_dataset()
        )
    with pytest.raises(UsageError, match="zone17, zone18: pass zone=N"):
        xr.open_dataset(two_zones, engine="crc")
    with pytest.raises(UsageError, match="has no zone05"):
        xr.open_dataset(two_zones, engine="crc", zone=5)


def test_the_engine_is_guessed_for_every_layout_and_takes_xarrays_options(db, tmp_path):
    convert(db, tmp_path / "old", "zone")
    raw = xr.open_dataset(tmp_path / "old/ZONE18", decode_cf=False, drop_variables="surface")
    assert (raw.elevation.dtype, raw.elevation._FillValue) == (np.int16, -32768)
    assert "surface" not in raw
    assert "surface" not in xr.open_datatree(db, drop_variables=["surface"])["zone18"]
    xr.testing.assert_equal(xr.open_dataset(tmp_path / "old"), xr.open_dataset(db))


@pytest.mark.parametrize("chunk", [13, 500])
def test_what_xarray_saves_converts_back_to_the_same_bytes(db, tmp_path, chunk):
    xr.open_dataset(db, engine="crc", chunks=chunk).to_netcdf(tmp_path / "a.nc", engine="netcdf4")
    convert(tmp_path / "a.nc", tmp_path / "back", "imw")
    assert data_files(tmp_path / "back") == data_files(db)


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_our_stores_open_as_the_same_tree(two_zones, tmp_path, name):
    convert(two_zones, tmp_path / name)
    with xr.open_datatree(tmp_path / name, decode_coords="all") as stored:
        xr.testing.assert_equal(stored, xr.open_datatree(two_zones, engine="crc"))
        assert stored["zone17"].ds.rio.crs.to_epsg() == 26717


def test_every_decoder_of_xarray_is_taken(db):
    decoders = {"decode_times": False, "decode_timedelta": False, "concat_characters": False}
    xr.testing.assert_identical(xr.open_dataset(db, **decoders), xr.open_dataset(db))
    xr.testing.assert_identical(xr.open_datatree(db, **decoders), xr.open_datatree(db))
    assert xr.open_datatree(db, decode_cf=False)["zone18/elevation"].dtype == np.int16
    with pytest.raises(TypeError, match="zoen"):
        xr.open_dataset(db, zoen=18)


def test_a_group_becomes_the_root_as_in_netcdf(two_zones, tmp_path):
    convert(two_zones, tmp_path / "a.nc")
    with xr.open_datatree(tmp_path / "a.nc", group="zone17", decode_coords="all") as stored:
        xr.testing.assert_equal(xr.open_datatree(two_zones, group="zone17"), stored)
    theirs = xr.open_groups(tmp_path / "a.nc", group="zone17")
    assert list(xr.open_groups(two_zones, group="zone17")) == list(theirs)
    theirs.popitem()[1].close()
    assert list(xr.open_datatree(two_zones, group="/").children) == ["zone17", "zone18"]


@pytest.mark.filterwarnings("ignore:endian-ness")
def test_xarray_saves_our_zarr_as_netcdf(db, tmp_path):
    convert(db, tmp_path / "a.zarr")
    xr.open_zarr(tmp_path / "a.zarr").to_netcdf(tmp_path / "a.nc")
    convert(tmp_path / "a.nc", tmp_path / "back", "imw")
    assert data_files(tmp_path / "back") == data_files(db)


def test_gdal_finds_the_crs_of_a_zarr_array_by_either_name(two_zones, tmp_path):
    convert(two_zones, store := tmp_path / "a.zarr")
    for name in (f'ZARR:"{store}":/zone17/elevation', store / "zone17/elevation"):
        with rasterio.open(name) as file:
            assert file.crs.to_epsg() == 26717


def test_netcdf_has_what_the_ioos_checker_asks_of_cf(two_zones, tmp_path):
    convert(two_zones, tmp_path / "a.nc")
    with xr.open_datatree(tmp_path / "a.nc", decode_cf=False) as tree:
        for node in tree.subtree:
            assert node.attrs["Conventions"] == "CF-1.9"
            assert node.attrs["title"].strip()  # CF's section 2.6.2 asks for this.
            assert node.attrs["history"].strip()
        for variable in tree["zone17"].variables.values():
            # CF's section 3.3 asks for one of these names.
            assert {"long_name", "standard_name"} & set(variable.attrs)
        assert "_FillValue" not in tree["zone17/x"].attrs  # CF's section 2.5.1 forbids it.


def test_a_guess_about_a_saved_grid_on_the_lattice_is_told(db, tmp_path):
    xr.open_dataset(db).expand_dims(time=[1, 2]).to_netcdf(tmp_path / "a.nc")
    (warning,) = convert(tmp_path / "a.nc", tmp_path / "back", "imw").findings
    assert warning.code == "assumed-heights" and "first time of elevation" in warning.cause


@pytest.mark.parametrize("choice", [{"zone": "east"}, {"zone": 18, "group": "zone17"}])
def test_an_unclear_choice_of_zone_is_refused(two_zones, choice):
    with pytest.raises(UsageError, match=r"^zone="):
        xr.open_dataset(two_zones, engine="crc", **choice)
