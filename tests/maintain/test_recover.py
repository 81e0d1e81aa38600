"""Recovering a lost or garbled index, with each kind of evidence."""

import numpy as np
import pytest

from terrain_io import DataError, ErrorList
from tests.convert.pages import NM_ROW, convert
from tests.findings import only
from tests.maintain.damage import (
    COLUMN,
    ROW,
    clear,
    editing,
    files_of,
    ground,
    make_bare,
    page_at,
    pages_by_slot,
    place_of,
    refusal,
    reindex,
    shuffle,
    used_slots,
    write,
    write_zone,
)
from tests.makers import build_database, data_files, write_dted

LAKE = 3 << 13 | 183


def recover(path, *anchors, **options):
    return reindex(path, recover=True, anchors=anchors, **options)


def with_lake(*, island):
    """6 by 8 pages, of which 4 by 6 are water. The island touches no edge of page (2, 3)."""
    words = ground(6, 8)
    words[page_at(1, 1, 4, 6)] = LAKE
    if island:
        words[page_at(2, 3)][10:14, 5:9] = 200 + np.arange(16).reshape(4, 4)
    return words


@pytest.mark.parametrize("keep", [0.5, 0.1, 1 / 48])
def test_surviving_entries_anchor_the_rest(tmp_path, keep):
    sound = data_files(write(tmp_path, ground(6, 8)))
    shuffle(tmp_path / "NL18", keep=keep)
    recover(tmp_path)
    assert data_files(tmp_path) == sound


@pytest.mark.parametrize("highest", [55, 2**16])
def test_true_entries_outvote_garbled_ones(tmp_path, highest):
    sound = data_files(write(tmp_path, with_lake(island=False)))
    shuffle(tmp_path / "NL18")
    with editing(tmp_path / "NL18") as (index, _):
        index[used_slots(index)[::2]] = np.random.default_rng(0).integers(7, highest, 24)
    recover(tmp_path)
    assert data_files(tmp_path) == sound


@pytest.mark.parametrize("seed", range(8))
def test_an_index_of_random_records_anchors_nothing(tmp_path, seed):
    write(tmp_path, ground(4, 5))
    with editing(tmp_path / "NL18") as (index, _):
        index[used_slots(index)] = np.random.default_rng(seed).permutation(20) + 7
    before = files_of(tmp_path)
    with pytest.raises(ErrorList, match=r"record 7 with 19 more.*--anchor"):
        recover(tmp_path)
    assert files_of(tmp_path) == before


@pytest.mark.parametrize("sound_one", ["NL18", "NN18"])
def test_each_file_anchors_the_next(tmp_path, sound_one):
    sound = data_files(write(tmp_path, ground(31, 2), NM_ROW - 1))
    for name in set(sound) - {sound_one}:
        shuffle(tmp_path / name, keep=0)
    recover(tmp_path)
    assert data_files(tmp_path) == sound


def test_between_two_bare_files_only_an_anchor_tells_which_has_slipped(tmp_path):
    sound = data_files(write(tmp_path, ground(4, 5), NM_ROW - 2))
    numbers = shuffle(tmp_path / "NM18", keep=0.5)
    with editing(tmp_path / "NM18") as (index, _):
        index[2:-1] = np.roll(index[2:-1], 1)
    assert refusal(tmp_path, recover=True, accept=True) == ["bad-index"]
    recover(tmp_path, f"{numbers[0]}={place_of(NM_ROW, COLUMN)}")
    assert data_files(tmp_path) == sound


def test_terrain_json_anchors_islands_of_pages_and_proves_the_result(tmp_path):
    cells = [write_dted(tmp_path, west, 45) for west in (-77, -74)]
    folder = build_database(tmp_path, *cells)
    sound = data_files(folder)
    shuffle(folder / "NL18", keep=0)
    assert recover(folder).files[0].matches_checksum
    assert data_files(folder) == sound


def test_each_island_of_pages_needs_its_own_anchor(tmp_path, terrain):
    words = ground(3, 7)
    clear(words, 0, 3, rows=3)
    path = write(tmp_path, words) / "NL18"
    sound, numbers = pages_by_slot(path), shuffle(path, keep=0)
    west, east = (f"{numbers[at]}={place_of(ROW, COLUMN + dx)}" for at, dx in ((0, 0), (3, 4)))
    outcome = terrain("reindex", tmp_path, "--recover", "--anchor", west, "--accept")
    assert "9 orphaned records are uncertain" in outcome.err
    assert pages_by_slot(path) == {n: page for n, page in sound.items() if n % 100 < COLUMN + 3}
    (tmp_path / "before-reindex-1" / "NL18").replace(path)
    make_bare(tmp_path)
    terrain("reindex", tmp_path, "--recover", "--anchor", west, "--anchor", f"nl18:{east}")
    assert pages_by_slot(path) == sound


def test_open_water_is_placed_when_nothing_else_can_lie_there(tmp_path):
    sound = data_files(write(tmp_path, with_lake(island=False)))
    numbers = shuffle(tmp_path / "NL18", keep=0)
    result = recover(tmp_path, f"{numbers[0]}={place_of(ROW, COLUMN)}")
    assert result.files[0].placed_by["elimination"] >= 24
    assert data_files(tmp_path) == sound


def test_an_island_in_flat_water_is_not_guessed(tmp_path):
    path = write(tmp_path, with_lake(island=True)) / "NL18"
    sound, numbers = pages_by_slot(path), shuffle(path, keep=0)
    island, corner = numbers[2 * 8 + 3], f"{numbers[0]}={place_of(ROW, COLUMN)}"
    assert refusal(tmp_path, recover=True, anchors=[corner]) == ["unplaced-pages"]
    result = recover(tmp_path, corner, accept=True)
    assert f"uncertain: lone record {island}; flat records" in str(only(result, "unplaced-pages"))
    assert len(pages_by_slot(path)) == 24
    assert pages_by_slot(path).items() < sound.items()
    (tmp_path / "before-reindex-1" / "NL18").replace(path)
    make_bare(tmp_path)
    recover(tmp_path, corner, f"{island}={place_of(ROW + 2, COLUMN + 3)}")
    assert pages_by_slot(path) == sound


@pytest.mark.parametrize("is_edited", [False, True])
def test_the_checksum_places_islands_unless_the_file_has_been_edited(tmp_path, is_edited):
    words = with_lake(island=True)
    words[page_at(3, 5)][20, 7] = 190
    path = write(tmp_path, words) / "NL18"
    reindex(tmp_path)  # This writes a terrain.json.
    sound = pages_by_slot(path)
    if is_edited:
        with editing(path) as (_, records):
            records[0, 5, 5] += 1
    shuffle(path, keep=0)
    (report,) = recover(tmp_path, accept=is_edited).files
    assert report.left_out.count == (24 if is_edited else 0)
    assert (pages_by_slot(path) == sound) != is_edited


def test_water_does_not_take_the_place_of_a_lost_record(tmp_path):
    path = write(tmp_path, with_lake(island=True)) / "NL18"
    sound, data = pages_by_slot(path), path.read_bytes()
    path.write_bytes(data[: 25 * 1024] + data[26 * 1024 :])  # The island is record 26.
    with editing(path) as (index, _):
        index[2:] = 0
    numbers = shuffle(path)
    recover(tmp_path, f"{numbers[0]}={place_of(ROW, COLUMN)}", accept=True)
    assert pages_by_slot(path).items() < sound.items()


def test_the_order_of_an_unshuffled_file_places_the_island(tmp_path):
    sound = data_files(write(tmp_path, with_lake(island=True)))
    with editing(tmp_path / "NL18") as (index, _):
        index[:] = 0
    recover(tmp_path, f"7={place_of(ROW, COLUMN)}")
    assert data_files(tmp_path) == sound


def test_a_guide_places_the_land_and_the_island(tmp_path):
    sound = data_files(write(tmp_path / "db", with_lake(island=True)))
    convert(tmp_path / "db", tmp_path / "guide.tif", to_crs="EPSG:4326", resolution_m=200)
    shuffle(tmp_path / "db" / "NL18", keep=0)
    recover(tmp_path / "db", guide=tmp_path / "guide.tif")
    assert data_files(tmp_path / "db") == sound


def test_a_guide_of_other_ground_anchors_nothing(tmp_path):
    write(tmp_path / "guide", ground(12, 20, seed=1), ROW - 3, COLUMN - 5)
    shuffle(write(tmp_path / "db", ground(2, 2)) / "NL18", keep=0)
    with pytest.raises(ErrorList, match="uncertain"):
        recover(tmp_path / "db", guide=tmp_path / "guide")


@pytest.mark.parametrize("is_padded", [False, True])
def test_one_anchor_restores_a_zone_file_with_no_index(tmp_path, is_padded):
    words = np.pad(with_lake(island=True), ((0, 0), (15, 15)), constant_values=0x1FFF)
    clear(words, 0, 1, columns=2)
    clear(words, 5, 4, columns=2)
    tight, first_land = [range(3, 9)] + [range(1, 9)] * 5, place_of(ROW, COLUMN + 3)
    recover(write_zone(tmp_path / "tight", words, tight), f"1={first_land}")
    write_zone(tmp_path / "db", words, [range(10)] * 6 if is_padded else tight)
    (tmp_path / "db" / "ZONE18.idx").unlink()
    recover(tmp_path / "db", f"{4 if is_padded else 1}={first_land}")
    assert data_files(tmp_path / "db") == data_files(tmp_path / "tight")


def test_a_mistyped_row_of_a_zone_index_is_outvoted(tmp_path):
    write_zone(tmp_path, ground(5, 4), [range(4)] * 5)
    index = tmp_path / "ZONE18.idx"
    index.write_text(index.read_text().replace("425.0 9", "432.5 9"))
    assert recover(tmp_path).files[0].entries_overruled == 4
    assert "425.0 9" in index.read_text()


def test_one_unrecoverable_file_does_not_hold_up_the_rest(tmp_path, terrain):
    sound = data_files(write(write(tmp_path, ground(2, 3)), ground(2, 3, seed=1), NM_ROW + 5))
    shuffle(tmp_path / "NL18", keep=0.5)
    shuffle(tmp_path / "NM18", keep=0)
    unrecoverable = (tmp_path / "NM18").read_bytes()
    outcome = terrain("reindex", tmp_path, "--recover")
    assert (outcome.code, "NM18: the places of 6" in outcome.err) == (1, True)
    assert data_files(tmp_path) == {"NL18": sound["NL18"], "NM18": unrecoverable}


@pytest.mark.parametrize(
    ("anchors", "words"),
    [
        ([f"99={place_of(ROW, COLUMN)}"], "only the data records 7..12"),
        ([f"7={place_of(NM_ROW - 1, COLUMN)}"], "leave the file"),
        ([f"7={place_of(ROW, COLUMN)}", f"8={place_of(ROW, COLUMN + 9)}"], "another anchor"),
    ],
)
def test_an_impossible_anchor_is_refused(tmp_path, anchors, words):
    before = files_of(write(tmp_path, ground(2, 3)))
    with pytest.raises(DataError, match=words):
        recover(tmp_path, *anchors)
    assert files_of(tmp_path) == before


@pytest.mark.parametrize("anchor", ["7", "x=45,-75", "7=nowhere", "7=45,75", "NM18:7=45,-75"])
def test_a_mistyped_anchor_is_bad_usage(tmp_path, terrain, anchor):
    assert (
        terrain("reindex", write(tmp_path, ground(1, 1)), "--recover", "--anchor", anchor).code == 2
    )
