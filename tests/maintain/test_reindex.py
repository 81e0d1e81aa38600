"""Reindexing files whose records can be placed without a recovery."""

import json

import pytest

from terrain_io import ErrorList, open_database
from tests.convert.pages import EMPTY, NM_ROW, nodes_of
from tests.findings import only
from tests.maintain.damage import (
    as_pre1992,
    clear,
    editing,
    files_of,
    ground,
    refusal,
    reindex,
    shuffle,
    used_slots,
    verify,
    write,
    write_zone,
)
from tests.makers import build_database, data_files, write_dted


def test_a_shuffled_file_is_compacted_and_its_original_kept(tmp_path):
    path = write(tmp_path, ground(3, 4)) / "NL18"
    canonical, originals = path.read_bytes(), []
    for seed in 1, 2:
        shuffle(path, seed=seed)
        originals.append(path.read_bytes())
        reindex(tmp_path)
        assert path.read_bytes() == canonical
    assert [(tmp_path / f"before-reindex-{n}" / "NL18").read_bytes() for n in (1, 2)] == originals
    assert verify(tmp_path).ok


def test_a_built_data_base_keeps_its_manifest_and_every_byte(tmp_path):
    cell = write_dted(tmp_path, -76, 47)
    folder = build_database(tmp_path, cell, datum="WGS84", elevation_offset=100)
    built = files_of(folder)
    assert reindex(folder, recover=True).originals is None
    assert files_of(folder) == built
    shuffle(folder / "NL18")
    assert reindex(folder).warnings == []
    assert {name: files_of(folder)[name] for name in built} == built


def test_replicate_is_redone_within_and_between_files(tmp_path):
    sound = data_files(write(tmp_path, ground(4, 3), NM_ROW - 2))
    for name in sound:
        with editing(tmp_path / name) as (_, records):
            records[:, -1], records[:, :, -1] = EMPTY, EMPTY
    result = reindex(tmp_path)
    assert data_files(tmp_path) == sound
    assert all(file.edge_words_changed for file in result.files)


def test_an_edit_reaches_the_copies_and_the_coverage(tmp_path, terrain):
    write(tmp_path, ground(4, 3), NM_ROW - 2)
    reindex(tmp_path)
    place = "18 438.5 5321.5"
    assert terrain("coverage", tmp_path, place).code == 0
    with editing(tmp_path / "NM18") as (_, records):
        records[1, :31, :15] += 50
        records[1, 8:13, 10:14] = EMPTY
        edited = records[1].copy()
    assert "checksum" in refusal(tmp_path)
    result = reindex(tmp_path, accept=True)
    with editing(tmp_path / "NL18") as (_, records):
        assert records[4, 31].tolist() == edited[0].tolist()
    assert ("checksum", "NM18") in [(each.code, each.path) for each in result.findings]
    assert terrain("coverage", tmp_path, place).code == 1
    assert verify(tmp_path).ok


def test_a_value_held_only_as_a_copy_is_kept(tmp_path):
    words = ground(3, 4)[:63, :46]
    before = nodes_of(write(tmp_path, words))
    shuffle(tmp_path / "NL18")
    reindex(tmp_path)
    assert nodes_of(tmp_path) == before


def test_no_record_is_dropped_silently(tmp_path, terrain):
    path = write(tmp_path, ground(2, 3)) / "NL18"
    sound = path.read_bytes()
    stale = bytearray(sound[6144:7168])
    stale[100] ^= 1
    damaged = sound + stale + b"\x1f\xff" * 512
    path.write_bytes(damaged)
    assert refusal(tmp_path) == ["unplaced-pages"]
    outcome = terrain("reindex", tmp_path, "--accept")
    assert "the place of 1 orphaned record is uncertain: lone record 13" in outcome.err
    assert "blank record 14" in outcome.out
    assert (outcome.code, path.read_bytes()) == (0, sound)
    assert (tmp_path / "before-reindex-1" / "NL18").read_bytes() == damaged


def test_an_orphan_goes_back_where_its_edges_fit(tmp_path):
    path = write(tmp_path, ground(3, 3)) / "NL18"
    sound = path.read_bytes()
    with editing(path) as (index, _):
        index[used_slots(index)[4]], index[-1] = 9999, 3
    assert reindex(tmp_path).files[0].placed_by == {"its edges": 1}
    assert path.read_bytes() == sound


@pytest.mark.parametrize(
    ("entries", "words"), [([8, 7], "contradict"), ([8, 8], "repeat"), ([0] * 12, "no usable")]
)
def test_an_index_that_cannot_be_trusted_needs_recover(tmp_path, entries, words):
    path = write(tmp_path, ground(3, 4)) / "NL18"
    with editing(path) as (index, _):
        index[used_slots(index)[: len(entries)]] = entries
    before = files_of(tmp_path)
    with pytest.raises(ErrorList, match=f"{words}.*--recover"):
        reindex(tmp_path)
    assert files_of(tmp_path) == before


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda data: data[:8000] + b"\r" + data[8000:], "lost or added"),
        (lambda data: b"NL17" + data[4:], "say NL17"),
    ],
)
def test_damage_that_a_new_index_would_hide_is_refused(tmp_path, change, words):
    path = write(tmp_path, ground(3, 4)) / "NL18"
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(ErrorList, match=words):
        reindex(tmp_path, recover=True)


def test_a_file_cut_short_keeps_what_is_left_and_says_what_is_lost(tmp_path, terrain):
    path = write(tmp_path, ground(3, 4)) / "NL18"
    sound = nodes_of(tmp_path)
    path.write_bytes(path.read_bytes()[:-1500])
    assert refusal(tmp_path) == ["damaged-file"]
    assert "2 pages are lost" in terrain("reindex", tmp_path, "--accept").err
    assert verify(tmp_path).pages == 10
    assert nodes_of(tmp_path).items() < sound.items()


def test_each_file_keeps_its_layout(tmp_path):
    path = write(tmp_path, ground(2, 3)) / "NL18"
    old = as_pre1992(path.read_bytes())
    shuffle(path)
    path.write_bytes(as_pre1992(path.read_bytes()))
    assert "NAD27" in str(only(reindex(tmp_path), "no-manifest"))
    assert (path.read_bytes(), open_database(tmp_path).manifest.layout) == (old, "imw-pre1992")


def test_a_zone_file_loses_its_padding_but_not_its_gaps(tmp_path):
    words = ground(2, 6)
    for column in 0, 3, 5:
        clear(words, 0, column, rows=2)
    write_zone(tmp_path / "db", words, [range(6)] * 2)
    write_zone(tmp_path / "tight", words, [range(1, 5)] * 2)
    assert reindex(tmp_path / "db").files[0].left_out.blank == [1, 6, 7, 12]
    assert files_of(tmp_path / "db")["ZONE18"] == files_of(tmp_path / "tight")["ZONE18"]
    assert "before-reindex-1/ZONE18.idx" in files_of(tmp_path / "db")


def test_one_file_is_reindexed_alone(tmp_path):
    sound = data_files(write(tmp_path, ground(4, 3), NM_ROW - 2, datum="NAD83"))
    for name in sound:
        shuffle(tmp_path / name)
    other = (tmp_path / "NM18").read_bytes()
    reindex(tmp_path / "NL18")
    assert data_files(tmp_path) == {"NL18": sound["NL18"], "NM18": other}
    assert set(open_database(tmp_path).manifest.files) == set(sound)


def test_a_missing_file_is_unlisted_with_a_warning(tmp_path):
    write(tmp_path, ground(4, 3), NM_ROW - 2, datum="NAD83")
    (tmp_path / "NM18").unlink()
    assert refusal(tmp_path) == ["missing-file"]
    assert only(reindex(tmp_path, accept=True), "missing-file").path == "NM18"
    assert verify(tmp_path).ok


def test_a_dry_run_changes_nothing(tmp_path, terrain):
    shuffle(write(tmp_path, ground(2, 3)) / "NL18")
    before = files_of(tmp_path)
    report = json.loads(terrain("reindex", tmp_path, "--dry-run", "--json").out)
    assert report["files"][0]["changed"]
    assert files_of(tmp_path) == before
