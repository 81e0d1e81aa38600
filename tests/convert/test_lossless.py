"""Every lossless route returns the same bytes."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.runtime.workers import Workers
from tests.convert.pages import (
    EMPTY,
    NM_ROW,
    convert,
    nodes_of,
    random_words,
    tree_of,
    without_rim,
    write_imw,
    write_manifest,
)
from tests.makers import build_database, data_files

ROUTES = [
    ("imw-pre1992", "old"),
    ("zone", "zones"),
    ("geotiff", "tiles"),
    ("cog", "cogs"),
    ("netcdf", "sheets"),
    ("netcdf", "all.nc"),
    ("zarr", "all.zarr"),
]
ONE_ZONE_ROUTES = [*ROUTES, ("geotiff", "all.tif"), ("cog", "cog.tif")]
PLACES = st.tuples(  # A place is a zone, a first row of pages and a first column.
    st.sampled_from([1, 9, 18, 35, 60]),
    st.sampled_from([NM_ROW - 2, NM_ROW + 3, -2, -NM_ROW - 1, -100, 598, -602]),
    st.sampled_from([3, 40, 96]),
)
SEEDS = st.integers(0, 2**32)


def there_and_back(source, folder, to, name, **options):
    assert convert(source, folder / name, to, **options).warnings == []
    assert convert(folder / name, folder / f"{name}-back", "imw", **options).warnings == []
    return folder / f"{name}-back"


def described(folder):
    document = json.loads((folder / "terrain.json").read_text())
    return [document[key] for key in ("datum", "datum_shift", "elevation_offset_m")]


@pytest.mark.parametrize(("to", "name"), ROUTES)
@settings(max_examples=6)
@given(
    seed=SEEDS,
    places=st.lists(PLACES, min_size=1, max_size=2, unique_by=lambda place: place[0]),
    datum=st.sampled_from(["NAD27", "NAD83", "WGS84"]),
    offset_m=st.sampled_from([0, 500, 10_000, -2000]),
)
def test_random_coverage_with_holes_comes_back(to, name, seed, places, datum, offset_m):
    rng = np.random.default_rng(seed)
    with TemporaryDirectory() as scratch:
        db = Path(scratch) / "db"
        for place in places:
            write_imw(db, *place, without_rim(random_words(rng, 4, 4)))
        write_manifest(db, datum, offset_m, "EPSG:1173")
        back = there_and_back(db, Path(scratch), to, name)
        assert data_files(back) == data_files(db)
        assert described(back) == [datum, "EPSG:1173", offset_m]


@pytest.mark.parametrize(("to", "name"), ONE_ZONE_ROUTES)
@settings(max_examples=4)
@given(seed=SEEDS, place=PLACES)
def test_foreign_files_whose_edge_copies_are_the_only_values(to, name, seed, place):
    rng = np.random.default_rng(seed)
    is_kept = rng.random((4, 4)) < 0.5
    is_kept[0, 0] = True
    with TemporaryDirectory() as scratch:
        words = random_words(rng, 4, 4, holes=0)
        db = write_imw(Path(scratch) / "db", *place, words, is_kept=is_kept)
        back = there_and_back(db, Path(scratch), to, name)
        assert nodes_of(back) == nodes_of(db)
        # A ZONE file fills the gaps in its rows with pages, which then own those nodes.
        assert to == "zone" or data_files(back) == data_files(db)


@pytest.mark.parametrize(("to", "name"), ONE_ZONE_ROUTES)
@pytest.mark.parametrize("sheet", ["NL18", "NM18"])
def test_a_single_file_comes_back_with_its_north_row(db, tmp_path, to, name, sheet):
    back = there_and_back(db / sheet, tmp_path, to, name)
    assert data_files(back) == {sheet: (db / sheet).read_bytes()}
    assert described(back) == described(db)


def test_a_page_that_holds_nothing_but_a_sole_copy_is_kept(tmp_path):
    words = np.full((32, 16), EMPTY, np.uint16)
    words[7, 15] = 123
    db = write_imw(tmp_path / "db", 18, NM_ROW, 40, words, is_kept=np.ones((1, 1), bool))
    assert data_files(there_and_back(db, tmp_path, "geotiff", "tiles")) == data_files(db)


@pytest.mark.parametrize("layout", ["imw-pre1992", "zone"])
@pytest.mark.parametrize("to", ["imw", "geotiff", "zarr"])
def test_the_older_layouts_come_back_too(db, tmp_path, layout, to):
    convert(db, tmp_path / "old", layout)
    convert(tmp_path / "old", tmp_path / "between", to)
    convert(tmp_path / "between", tmp_path / "back", layout)
    assert data_files(tmp_path / "back") == data_files(tmp_path / "old")


def test_a_chain_through_every_format(db, tmp_path):
    source = db
    for to, name in [*ONE_ZONE_ROUTES, ("imw", "back")]:
        source = Path(convert(source, tmp_path / name, to).output)
    assert data_files(source) == data_files(db)
    assert not list(tmp_path.rglob(".terrain-convert-*"))


def test_depths_that_look_like_fill_values_stay(tmp_path):
    words = np.full((32, 16), EMPTY, np.uint16)
    words[1, 1:4] = 8190, 10_000 - 9999, 10_000 - 8888
    db = write_imw(tmp_path / "db", 18, NM_ROW, 40, words, elevation_offset_m=10_000)
    assert data_files(there_and_back(db, tmp_path, "geotiff", "tiles")) == data_files(db)


@pytest.mark.parametrize(("to", "name"), ROUTES)
def test_the_worker_count_never_changes_a_byte(two_zones, tmp_path, to, name):
    for count in (1, 3):
        there_and_back(two_zones, tmp_path / str(count), to, name, workers=Workers(count))
    assert tree_of(tmp_path / "1") == tree_of(tmp_path / "3")
    assert data_files(tmp_path / "3" / f"{name}-back") == data_files(two_zones)


def test_real_canada_comes_back(shared, tmp_path):
    """Two zones, four sheets and a change of longitude spacing; the benchmark takes all of it."""
    cells = [
        shared / f"data/dted/canada/w{west}/n{south}.dt0"
        for west in (120, 121)
        for south in (49, 51, 52)
    ]
    db = build_database(tmp_path, {"path": cells})
    for to, name in ROUTES:
        assert data_files(there_and_back(db, tmp_path, to, name)) == data_files(db)
