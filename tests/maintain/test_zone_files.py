"""The ZONE files of 1982, their typed indexes, and MAKINDEX."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.repair.makindex import Strip, makindex, read_strips
from terrain_io import Datum, FormatError, Window, open_database
from terrain_io.pagefile.zone_index import ZoneIndex, read_zone_index
from tests.convert.pages import convert, random_words, without_rim
from tests.maintain.damage import (
    COLUMN,
    ROW,
    clear,
    files_of,
    ground,
    reindex,
    verify,
    write,
    write_zone,
)
from tests.makers import build_database, data_files, write_dted

SAMPLE = Path(__file__).parents[1] / "samples" / "zone-v1"
TYPED = "northing 4991\npages 9\n477.5 1\n485 4\n485 4\n470.0 6\n"
TYPED_INDEX = ZoneIndex(
    zone=18,
    first_row=322,
    first_columns=(47, 48, 48, 46),
    first_pages=(1, 4, 4, 6),
    last_page=9,
    is_swapped=None,
)


def read_typed(folder, content):
    (folder / "typed").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_zone_index(folder / "typed", 18)


def read_block(folder, rows, columns):
    window = Window.of_pages(18, range(COLUMN, COLUMN + columns), range(ROW, ROW + rows))
    return open_database(folder).read_words(window)


def test_an_index_locates_nodes_and_the_origins_of_pages():
    assert TYPED_INDEX.last_page == 9
    assert TYPED_INDEX.locate(955, 9982) == (1, 1)
    assert TYPED_INDEX.locate(955 + 44, 9982 + 30) == (3, 16 * 30 + 15)
    assert TYPED_INDEX.locate(940 + 16, 9982 + 95) == (7, 16 * 2 + 2)
    assert TYPED_INDEX.origin(4) == (970, 9982 + 62)  # The row before this one is empty.
    assert TYPED_INDEX.origin(9) == (985, 9982 + 93)
    outside = (954, 9982), (1000, 9982), (955, 9981), (970, 9982 + 31), (940, 9982 + 124)
    assert [TYPED_INDEX.locate(*node) for node in outside] == [None] * 5
    assert [TYPED_INDEX.origin(page) for page in (0, 10)] == [None] * 2


@given(
    st.dictionaries(
        st.integers(-5, 5), st.tuples(st.integers(0, 90), st.integers(1, 10)), min_size=1
    )
)
def test_every_page_is_found_at_its_origin(runs):
    index = ZoneIndex.of_rows(9, {row: range(a, a + count) for row, (a, count) in runs.items()})
    origins = [
        (250 + 15 * column, 31 * row)
        for row, (first, count) in sorted(runs.items())
        for column in range(first, first + count)
    ]
    for page, origin in enumerate(origins, 1):
        assert (index.origin(page), index.locate(*origin)) == (origin, (page, 1))
    assert index.last_page == len(origins)


def test_a_typed_index_reads_ragged_rows(tmp_path):
    words = ground(3, 5)
    for row, column in (0, 0), (2, 3), (2, 4):
        clear(words, row, column)
    write_zone(tmp_path, words, [range(1, 5), range(5), range(3)])
    assert np.array_equal(read_block(tmp_path, 3, 5), words)
    assert verify(tmp_path).ok


def test_a_zone_file_from_a_pc_is_detected(tmp_path):
    words = ground(2, 2)
    write_zone(tmp_path, words, [range(2)] * 2)
    np.fromfile(tmp_path / "ZONE18", "u4").byteswap().tofile(tmp_path / "ZONE18")
    assert np.array_equal(read_block(tmp_path, 2, 2), words)


def test_written_rows_are_unbroken_runs_of_bare_pages(tmp_path):
    words = ground(3, 5)
    clear(words, 0, 1, columns=2)
    clear(words, 1, 0, columns=5)
    clear(words, 2, 0)
    convert(write(tmp_path / "imw", words), tmp_path / "ours", "zone")
    write_zone(tmp_path / "literal", words, [range(5), range(0), range(1, 5)])
    assert files_of(tmp_path / "ours")["ZONE18"] == files_of(tmp_path / "literal")["ZONE18"]
    assert np.array_equal(read_block(tmp_path / "ours", 3, 5), words)


@pytest.mark.parametrize(("seed", "row"), [(0, ROW), (1, ROW + 24), (2, -2), (3, -300)])
def test_imw_to_zone_and_back_gives_the_same_bytes(tmp_path, seed, row):
    write(tmp_path / "imw", without_rim(random_words(np.random.default_rng(seed), 5, 7)), row)
    convert(tmp_path / "imw", tmp_path / "zone", "zone")
    convert(tmp_path / "zone", tmp_path / "back", "imw")
    assert verify(tmp_path / "zone").ok
    assert data_files(tmp_path / "back") == data_files(tmp_path / "imw")


def test_every_layout_gives_the_same_answers(tmp_path, terrain):
    cell = write_dted(tmp_path, -76, 47)
    answers = []
    for layout in "imw", "imw-pre1992", "zone":
        database = build_database(tmp_path / layout, cell, layout=layout)
        outcomes = [
            terrain("elev", database, "47.5,-75.5", "47.999,-75.1", "--format", "csv"),
            terrain("profile", database, "47.2,-75.5", "47.99,-75.1", "--format", "csv"),
            terrain("diff", database, tmp_path / "imw" / "db"),
        ]
        answers.append([outcome.out for outcome in outcomes])
        outcomes += [terrain(each, database) for each in ("verify", "info", "coverage", "reindex")]
        assert [outcome.code for outcome in outcomes] == [0] * 7
        assert "0 changed" in outcomes[-1].out
    assert answers[0] == answers[1] == answers[2]


def test_the_version_1_sample_is_still_read():
    assert verify(SAMPLE).ok
    found = open_database(SAMPLE).lookup_utm(18, [425_000, 440_000], [4_913_500, 4_929_000])
    assert found.elevation_m.tolist() == [100, 100 + 30 + 2 * 31]


@pytest.mark.parametrize(
    "content",
    [
        TYPED.replace("\n", "\r\n").upper().encode("utf-16"),
        "# From a listing\n\nNorthing: 4991,0\nPAGES = 9\n477,5;1\n485\t4\n485, 4\n470.0,6\n\x1a",
        "unit half-km\nnorthing 9982\nrows 4\npages 9\n955 1\n970 4\n970 4\n940 6",
        "unit m\nnorthing 4991000\npages 9\n477500 1\n485000 4\n485000 4\n470000 6",
    ],
)
def test_an_index_may_be_typed_in_many_ways(tmp_path, content):
    assert read_typed(tmp_path, content) == TYPED_INDEX


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("4991", "4990", 1, "nearest are 4975.5 and 4991.0"),
        ("4991", "9982", 1, "beyond 84"),
        ("477.5", "955", 3, "no page begins"),
        ("477.5 1", "477.5 2", 3, "page 1"),
        ("470.0 6", "470.0 3", 5, "after the next row"),
        ("pages 9", "pages 999999999", 6, "do not lie within"),
        ("pages 9", "pages 9e99", 2, "not a number"),
        ("pages 9", "pages 9\npages 9", 3, "second time"),
        ("pages 9", "", None, "no `pages`"),
        ("pages 9", "pages 9\nzone 17", 3, "is for zone 18"),
        ("pages 9", "pages 9\nrows 5", 3, "listed is 4"),
        ("pages 9", "version 2\nnew 1 2 3", 2, "version 2"),
        ("485 4\n4", "48S 4\n4", 4, "not an easting or a key"),
    ],
)
def test_a_mistyped_index_is_refused_at_its_line(tmp_path, old, new, line, words):
    with pytest.raises(FormatError, match=words) as caught:
        read_typed(tmp_path, TYPED.replace(old, new))
    assert caught.value.place == line


def test_an_index_is_refused_beside_another_file_of_the_same_size(tmp_path):
    for seed in 0, 1:
        convert(write(tmp_path / f"imw{seed}", ground(2, 2, seed)), tmp_path / f"{seed}", "zone")
    (tmp_path / "1" / "ZONE18").replace(tmp_path / "0" / "ZONE18")
    with pytest.raises(FormatError, match="not the file that its index was written for"):
        read_block(tmp_path / "0", 2, 2)


def test_names_may_be_in_lower_case(tmp_path):
    write_zone(tmp_path, ground(1, 2), [range(2)])
    (tmp_path / "ZONE18").rename(tmp_path / "zone18")
    (tmp_path / "ZONE18.idx").rename(tmp_path / "Zone18.IDX")
    assert np.array_equal(read_block(tmp_path, 1, 2), ground(1, 2))
    reindex(tmp_path)
    assert set(data_files(tmp_path)) == {"ZONE18", "ZONE18.idx"}


def test_makindex_covers_its_strips_with_few_pages_to_spare():
    strips = [Strip(45, -79, -74), Strip(45.25, -76.5, -73.5), Strip(46, -75.5, -74.5)]
    index, needed = makindex(18, strips), set()
    for south, west, east in strips:
        lon, lat = np.meshgrid(np.linspace(max(west, -78), east, 300), south + np.arange(11) / 40)
        x, y = (
            np.floor(metres / 500).astype(int).ravel() for metres in Datum().project(18, lon, lat)
        )
        needed |= {index.locate(*node)[0] for node in zip(x.tolist(), y.tolist(), strict=True)}
    assert len(needed) <= index.last_page < 1.25 * len(needed)


def test_strips_give_a_zone_file_its_index_back(tmp_path, terrain):
    # The strip's corners lie at eastings 460.6 to 499.2 km and northings 4982.7 to 5010.6 km.
    words = ground(3, 6)
    folder = write_zone(tmp_path / "db", words, [range(6)] * 3, 321, 44)
    (folder / "ZONE18.idx").unlink()
    strips = tmp_path / "strips.csv"
    strips.write_text("south,west,east\n45,-75.5,-74.5\n")
    assert "MAKINDEX gives 36" in terrain("reindex", folder, "--strips", strips).err
    strips.write_text("south,west,east\n45,-75.5,-75.01\n")
    assert json.loads(terrain("reindex", folder, "--strips", strips, "--json").out)["ok"]
    window = Window.of_pages(18, range(44, 50), range(321, 324))
    assert np.array_equal(open_database(folder).read_words(window), words)


@pytest.mark.parametrize("row", ["45.1,-76,-75", "45,76,75", "90,-76,-75"])
def test_a_bad_strip_is_refused_at_its_line(tmp_path, row):
    (tmp_path / "strips.csv").write_text(f"south,west,east\n{row}\n")
    with pytest.raises(FormatError) as caught:
        read_strips(tmp_path / "strips.csv")
    assert caught.value.place == 2
