"""A copy becomes the new release exactly, or is left exactly as it was."""

import json
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.history.page_changes import apply_changes, encode_changes
from pipelines.maintain import patch, update
from terrain_io import FormatError, TerrainError
from tests.findings import codes
from tests.history.projects import Project, bare_copy, published
from tests.makers import build_database, write_dted


@pytest.fixture
def copy(project, tmp_path):
    update(tmp_path / "copy", f"{project.db}@1")
    assert published(tmp_path / "copy") == project.copies[1]
    return tmp_path / "copy"


def refusal_codes(copy, source):
    before = {path: path.read_bytes() for path in copy.parent.rglob("*") if path.is_file()}
    with pytest.raises(TerrainError) as refusal:
        update(copy, source)
    assert {path: path.read_bytes() for path in copy.parent.rglob("*") if path.is_file()} == before
    return codes(refusal.value)


@given(st.lists(st.integers(0, 5)), st.lists(st.integers(0, 9)), st.integers(0, 1023))
def test_changes_give_the_new_file(old_records, new_records, cut):
    steps = np.random.default_rng(0).integers(-40, 40, (10, 512))
    records = [row.astype("<>"[n % 2] + "u2").tobytes() for n, row in enumerate(steps.cumsum(1))]
    old, new = (b"".join(records[n] for n in each)[cut:] for each in (old_records, new_records))
    assert apply_changes(old, encode_changes(old, new), len(new)) == new


@pytest.mark.parametrize("layout", ["imw", "imw-pre1992", "zone"])
def test_one_cell_of_sixteen_costs_under_six_percent(tmp_path, layout):
    random = np.random.default_rng(0)
    cells = [(west - 77, south + 42) for west, south in np.ndindex(4, 4)]
    for changed in (cells, cells[6:7]):
        for cell in changed:
            write_dted(tmp_path / "dted", *cell, lambda lon, _: random.uniform(0, 3000, lon.shape))
        db = build_database(tmp_path, "dted", layout=layout)
        if changed is cells:
            copy = bare_copy(db, tmp_path / "copy")
    patch(db, 1, tmp_path / "p")
    data_bytes = sum(len(data) for name, data in published(db).items() if name != "terrain.json")
    assert (tmp_path / "p").stat().st_size < 0.06 * data_bytes
    update(copy, tmp_path / "p")
    assert published(copy) == published(db)


def test_the_patch_and_update_commands_bring_a_copy_up_to_date(project, copy, terrain, tmp_path):
    assert terrain("patch", project.db, "--since", 1, "-o", tmp_path / "p").code == 0
    for written in (["NL17", "NL18"], []):
        assert (
            json.loads(terrain("update", copy, tmp_path / "p", "--json").out)["written"] == written
        )
    assert published(copy) == project.copies[3]
    assert sorted(path.name for path in copy.iterdir()) == sorted(project.copies[3])
    assert terrain("patch", project.db, "--since", 1, "-o", project.db / "NL18", "--overwrite").code


def test_a_wrong_base_is_refused(project, copy, tmp_path):
    patch(project.db, 2, tmp_path / "later")
    assert refusal_codes(copy, tmp_path / "later") == ["wrong-base"]
    other = Project(tmp_path / "other", wests=[-70])
    other.build()
    assert refusal_codes(other.db, project.db) == ["wrong-base"]
    patch(f"{project.db}@2", 1, tmp_path / "p")
    for name in ("NL17", "NL18"):  # The patch leaves the first alone, and changes the second.
        (copy / name).write_bytes(project.copies[1][name][:-2] + b"\0\1")
        assert refusal_codes(copy, tmp_path / "p") == ["wrong-base"]
        (copy / name).write_bytes(project.copies[1][name])


def test_the_folder_mends_a_damaged_copy(project, copy):
    (copy / "NL18").write_bytes(b"lost")
    update(copy, project.db)
    assert published(copy) == project.copies[3]


def test_a_cut_or_altered_patch_is_refused(project, copy, tmp_path):
    patch(project.db, 1, tmp_path / "p")
    whole = (tmp_path / "p").read_bytes()
    for at in np.linspace(0, len(whole) - 1, 25).astype(int).tolist():
        (tmp_path / "bad").write_bytes(whole[:at])
        assert refusal_codes(copy, tmp_path / "bad") == ["damaged-file"]
    for at in [*range(0, 300, 7), *range(len(whole) - 300, len(whole), 3), len(whole) // 2]:
        (tmp_path / "bad").write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            update(copy, tmp_path / "bad")
        except FormatError:
            assert published(copy) == project.copies[1]
        else:  # The byte had no meaning, as in a member's date.
            assert published(copy) == project.copies[3]
            update(copy, f"{project.db}@1")


@pytest.mark.parametrize("name", ["../NL18", "/NL18", "exports/../../NL18", "history/x"])
@pytest.mark.parametrize("key", ["files", "exports"])
def test_a_name_that_leads_outside_is_refused(project, copy, tmp_path, key, name):
    patch(project.db, 1, tmp_path / "p")
    manifest = json.loads(project.copies[3]["terrain.json"])
    manifest.setdefault(key, {})[name] = manifest["files"]["NL18"]
    with zipfile.ZipFile(tmp_path / "p") as good, zipfile.ZipFile(tmp_path / "bad", "w") as bad:
        for member in good.namelist():
            is_manifest = member == "terrain.json"
            bad.writestr(member, json.dumps(manifest) if is_manifest else good.read(member))
    assert refusal_codes(copy, tmp_path / "bad") == ["bad-manifest"]
    (project.db / "terrain.json").write_text(json.dumps(manifest))
    assert refusal_codes(copy, project.db) == ["bad-manifest"]
