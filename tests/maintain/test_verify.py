"""`verify` finds every kind of fault, and a file that could give a wrong height is not read."""

import json

import numpy as np
import pytest

from terrain_io import FormatError, TerrainError, open_database
from tests.convert.pages import NM_ROW, convert
from tests.maintain.damage import editing, files_of, ground, reindex, verify, write, write_zone

FIRST_SLOT = 339  # The south-west page has index slot 340, and slots count from 1.


def set_slot(at, record):
    def damage(path):
        with editing(path) as (index, _):
            index[at] = record

    return damage


def change_bytes(change):
    return lambda path: path.write_bytes(change(path.read_bytes()))


def raise_node(record, y, x):
    def damage(path):
        with editing(path) as (_, records):
            records[record - 7, y, x] += 1

    return damage


MISPLACING = {
    "past a whole number of records": change_bytes(lambda data: data + b"\x1a"),
    "but an IMW file has": change_bytes(lambda data: data[:100]),
    "is 0 bytes long": change_bytes(lambda data: b""),
    "slot 442: points to record 12, not a data record": change_bytes(lambda data: data[:-1024]),
    "first four bytes say NL17": change_bytes(lambda data: b"NL17" + data[4:]),
    "slot 340: points to record 65535": set_slot(FIRST_SLOT, 65535),
    "slot 340: points to record 6,": set_slot(FIRST_SLOT, 6),
    "slot 2950: is in use": set_slot(2949, 7),
    "record 8: is doubled: index slots 340, 341": set_slot(FIRST_SLOT, 8),
    "index is blank": set_slot(np.s_[2:], 0),
}
HARMLESS_TO_READ = {
    "record 7: orphaned": set_slot(FIRST_SLOT, 0),
    "records 13..14: orphaned": change_bytes(lambda data: data + bytes(2048)),
    "gives the last record as 65535": set_slot(3071, 65535),
    "record 7: its east column differs at 1 nodes from the edge of record 8": raise_node(8, 4, 0),
    "record 7: its north row differs at 1 nodes from the edge of record 10": raise_node(7, 31, 4),
    "record 7: its north-east corner differs": raise_node(11, 0, 0),
}


def listing(folder):
    return "\n".join(map(str, verify(folder).faults))


@pytest.mark.parametrize("words", [*MISPLACING, *HARMLESS_TO_READ])
def test_each_fault_is_found_and_only_the_harmless_are_read(tmp_path, words):
    write(tmp_path, ground(2, 3))
    assert verify(tmp_path).ok
    (MISPLACING | HARMLESS_TO_READ)[words](tmp_path / "NL18")
    before = files_of(tmp_path)
    assert words in listing(tmp_path)
    if words in MISPLACING:
        with pytest.raises(FormatError, match="NL18"):
            open_database(tmp_path).lookup_utm(18, 435_000, 4_915_000)
    else:
        assert open_database(tmp_path).lookup_utm(18, 435_000, 4_915_000).elevation_m > 0
    assert files_of(tmp_path) == before


def test_all_faults_come_at_once_as_json_with_exit_1(tmp_path, terrain):
    write(tmp_path, ground(4, 3), NM_ROW - 2, datum="NAD27")
    assert terrain("verify", tmp_path).code == 0
    for damage in set_slot(2741, 9000), set_slot(3071, 5), raise_node(10, 31, 4):
        damage(tmp_path / "NL18")
    outcome = terrain("verify", tmp_path, "--json")
    report = json.loads(outcome.out)
    assert (outcome.code, report["ok"]) == (1, False)
    expected = "record 9000", "last record as 5", "orphaned", "record 7 in NM18", "checksum"
    assert len(report["faults"]) == len(expected)
    for fault, words in zip(report["faults"], expected, strict=True):
        assert words in fault["cause"]
        assert fault["file"].endswith("NL18")


def test_terrain_json_finds_what_structure_cannot(tmp_path):
    write(tmp_path, ground(4, 3), NM_ROW - 2, datum="NAD27")
    raise_node(7, 5, 5)(tmp_path / "NL18")
    (tmp_path / "NM18").rename(tmp_path / "NM17")
    found = listing(tmp_path)
    for words in "NL18: does not match", "NM17: is not listed", "NM18: is listed":
        assert words in found
    (tmp_path / "terrain.json").write_text("{")
    assert "is not JSON" in listing(tmp_path)


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("ZONE18", lambda data: data[:-1], "past a whole number"),
        ("ZONE18", lambda data: b"", "is 0 bytes long"),
        ("ZONE18", lambda data: data[:-1024], "has 5 pages, but its index gives the last as 6"),
        ("ZONE18", lambda data: data + data[:2048], "records 7..8 are orphaned"),
        ("ZONE18", lambda data: data[:-1] + b"\0", "ZONE18: does not match its checksum"),
        ("ZONE18.idx", lambda data: data + b"\n", "ZONE18.idx: does not match its checksum"),
        ("ZONE18.idx", lambda data: data.replace(b"425.0 4", b"432.5 4"), "north row differs"),
        ("ZONE18.idx", lambda data: data.replace(b"425.0 4", b"425.1 4"), "no page begins"),
        ("ZONE18.idx", lambda data: bytes(range(32)), "binary data"),
        ("ZONE18.idx", None, "ZONE18.idx is missing"),
    ],
)
def test_each_fault_of_a_zone_file_is_found(tmp_path, name, change, words):
    convert(write(tmp_path / "imw", ground(2, 3)), tmp_path / "db", "zone")
    path = tmp_path / "db" / name
    change_bytes(change)(path) if change else path.unlink()
    assert words in listing(tmp_path / "db")


def test_two_layouts_of_one_zone_are_a_fault(tmp_path):
    write_zone(write(tmp_path, ground(1, 2)), ground(1, 2), [range(2)])
    assert "NL18: is for the same zone as ZONE18" in listing(tmp_path)


@pytest.mark.parametrize("name", ["NL18", "ZONE18"])
@pytest.mark.parametrize("size", [0, 5, 6144, 30 * 1024, 30 * 1024 + 7, 2**40])
def test_a_foreign_file_gets_an_error_and_is_left_as_it_was(tmp_path, name, size):
    start = np.random.default_rng(size).bytes(min(size, 2**16))
    with (tmp_path / name).open("wb") as file:
        file.write(start)
        file.truncate(size)
    assert not verify(tmp_path).ok
    for recover in False, True:
        with pytest.raises(TerrainError, match=name):
            reindex(tmp_path, recover=recover)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    with (tmp_path / name).open("rb") as file:
        assert file.read(2**16) == start
    (tmp_path / name).unlink()
