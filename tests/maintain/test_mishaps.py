"""`reindex` restores the truth, or refuses and changes nothing."""

import shutil

import numpy as np
import pytest

from terrain_io import DataError
from tests.convert.pages import EMPTY, NM_ROW, convert
from tests.findings import codes
from tests.maintain.damage import (
    COLUMN,
    ROW,
    clear,
    editing,
    ground,
    make_bare,
    page_at,
    place_of,
    refusal,
    reindex,
    verify,
    write,
)
from tests.maintain.mishaps import IMW_INDEX, kinds_for, pages_of, try_kind, verdict
from tests.makers import build_database, data_files, write_dted

FILES = {"imw": "NL18", "imw-pre1992": "NM18", "zone": "ZONE18"}
LAKE = 3 << 13 | 183
# With no checksum and no next file, these leave a file that could be true.
UNDETECTABLE = {"bit flipped", "northing mistyped"}
UNDETECTABLE_ALONE = {"index one slot out", "index one row out"}
ALWAYS_PROVED = {*IMW_INDEX, "row left out", "row typed twice", "northing mistyped", "index lost"}


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """Ragged ground with a lake, four rows of pages in each of two IMW files."""
    folder, words = tmp_path_factory.mktemp("sound"), ground(8, 5)
    words[page_at(1, 1, 2, 2)] = LAKE
    words[:9], words[:, :4] = EMPTY, EMPTY
    for row, column in (0, 4), (5, 0), (6, 0), (7, 0), (7, 1):
        clear(words, row, column)
    write(folder / "bare", words, NM_ROW - 4)
    for layout in FILES:
        convert(folder / "bare", folder / layout, layout)
    return folder


@pytest.mark.parametrize(
    ("layout", "kind"), [(layout, kind) for layout in FILES for kind in kinds_for(FILES[layout])]
)
def test_damage_is_undone_or_refused(sound, layout, kind):
    def outcome(seed, **setting):
        return try_kind(sound / layout, FILES[layout], kind, seed, **setting)

    rng = np.random.default_rng([*layout.encode(), *kind.encode()])
    recover, has_neighbours = (rng.random(2) < 0.5).tolist()
    has_neighbours &= layout != "zone"
    listed = outcome(0, has_manifest=True, has_neighbours=has_neighbours, recover=recover)
    assert listed in ({"restored"} if kind in ALWAYS_PROVED else {"restored", "refused"})
    if kind not in UNDETECTABLE:
        has_neighbours |= kind in UNDETECTABLE_ALONE
        recover = layout != "imw-pre1992"  # The two IMW layouts share code, so each tries one way.
        bare = outcome(1, has_manifest=False, has_neighbours=has_neighbours, recover=recover)
        assert bare in {"restored", "refused"}


def slip(path, slots=1):
    with editing(path) as (index, _):
        index[2:-1] = np.roll(index[2:-1], slots)


@pytest.mark.parametrize("slots", [1, 100])
@pytest.mark.parametrize("target", ["", "NM18"])
def test_accept_never_takes_a_page_out_of_place(sound, tmp_path, target, slots):
    folder = shutil.copytree(sound / "bare", tmp_path / "db")
    before = data_files(folder)
    slip(folder / "NM18", slots)
    assert not verify(folder).ok
    assert refusal(folder / target, accept=True) == ["bad-index"]
    assert data_files(folder)["NL18"] == before["NL18"]


def test_the_coverage_shows_a_slip_in_a_file_that_was_also_edited(sound, tmp_path):
    shutil.copy(sound / "imw" / "NL18", tmp_path)
    reindex(tmp_path)
    with editing(tmp_path / "NL18") as (_, records):
        records[5, 10, 10] += 1
    edited = data_files(tmp_path)
    slip(tmp_path / "NL18")
    assert refusal(tmp_path, accept=True) == ["bad-index"]
    assert codes(reindex(tmp_path, accept=True, recover=True)) == ["checksum"]
    assert data_files(tmp_path) == edited


def test_a_file_that_matches_its_checksum_is_not_changed_to_fit_the_next(sound, tmp_path):
    folder = shutil.copytree(sound / "imw", tmp_path / "db")
    with editing(folder / "NM18") as (_, records):
        records[1, 0, 5] += 1
    reindex(folder / "NM18", accept=True)
    assert refusal(folder, recover=True) == ["edge-mismatch"]


def test_a_damaged_copy_of_the_next_files_edge_is_restored(sound, tmp_path):
    folder = shutil.copytree(sound / "imw", tmp_path / "db")
    with editing(folder / "NL18") as (_, records):
        records[-2, -1] = 0
    assert verdict(folder, pages_of(sound / "imw")) == "restored"


def test_a_nameless_file_is_not_adopted_under_another_name(sound, tmp_path):
    folder = shutil.copytree(sound / "imw-pre1992", tmp_path / "db")
    (folder / "NL18").rename(folder / "NL17")
    assert refusal(folder, recover=True) == ["unlisted-file", "missing-file"]


@pytest.mark.parametrize("kind", ["entry moved", "row left out", "row typed twice"])
def test_open_water_out_of_place_is_not_given_a_checksum(tmp_path, kind):
    words = np.full((31 * 6 + 1, 15 * 5 + 1), EMPTY, np.uint16)
    words[9:-9, 4:-4] = LAKE
    layout, name = ("imw", "NL18") if kind in IMW_INDEX else ("zone", "ZONE18")
    convert(write(tmp_path / "bare", words), tmp_path / "db", layout)
    setting = {"has_manifest": False, "has_neighbours": False, "recover": True}
    outcomes = {try_kind(tmp_path / "db", name, kind, seed, **setting) for seed in range(4)}
    assert outcomes <= {"restored", "refused", "refused, but passed"}


def test_the_edge_of_the_zone_shows_a_slip_in_a_lone_bare_file(tmp_path):
    folder = build_database(tmp_path, write_dted(tmp_path, -73, 45))
    (folder / "NL19").unlink()
    make_bare(folder)
    assert verify(folder).ok
    slip(folder / "NL18")
    assert codes(verify(folder)) == ["bad-index"]
    assert refusal(folder, recover=True) == ["unplaced-pages"]


@pytest.mark.parametrize("slots", [0, 1, -100])
def test_a_folder_of_dted_shows_and_undoes_a_slip(tmp_path, slots):
    def rough(lon, lat):
        return 500 + 200 * np.sin(40 * (lon + 76) ** 2) * np.sin(30 * (lat - 45) ** 2)

    for west in -76, -75:
        write_dted(tmp_path / "dted", west, 45, rough)
    folder = build_database(tmp_path, "dted")
    make_bare(folder)
    before = data_files(folder)
    slip(folder / "NL18", slots)
    reindex(folder, recover=True, guide=tmp_path / "dted")
    assert data_files(folder) == before


def test_a_guide_that_reaches_only_the_true_place_asks_for_an_anchor(tmp_path):
    before = data_files(write(tmp_path / "guide", ground(3, 3)))
    folder = write(tmp_path / "db", ground(3, 3), ROW + 10)
    with pytest.raises(DataError, match="--anchor"):
        reindex(folder, recover=True, guide=tmp_path / "guide")
    reindex(folder, recover=True, anchors=[f"7={place_of(ROW, COLUMN)}"])
    assert data_files(folder) == before


def test_water_that_has_slipped_is_not_taken_for_an_edit(tmp_path):
    words = np.full((31 * 4 + 1, 15 * 5 + 1), EMPTY, np.uint16)
    words[9:-9, 4:-4] = LAKE
    words[70:, :19] = EMPTY  # With rows of two lengths, the slip leaves unequal edges.
    convert(write(tmp_path / "bare", words), tmp_path / "db", "zone")
    (tmp_path / "db" / "terrain.json").unlink()
    kinds_for("ZONE18")["first page put last"](tmp_path / "db" / "ZONE18", np.random.default_rng(0))
    assert refusal(tmp_path / "db", accept=True) == ["bad-index"]
