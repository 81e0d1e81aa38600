"""The strips that `terrain coverage` lists give a ZONE file of ours its index back."""

import os
import shutil

import pytest

from tests.commands import output_of
from tests.makers import build_database, data_files, write_dted


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A data base of two zones, with cells apart and across the meridian, and its strips."""
    project = tmp_path_factory.mktemp("strips")
    for west, south in ((-79, 45), (-78, 45), (-75, 45), (-76, 48), (-81, 60)):
        write_dted(project / "dted", west, south)
    folder = build_database(project, "dted", layout="zone")
    return folder, output_of(f"coverage '{folder}' --format csv")


@pytest.fixture
def bare(built, tmp_path):
    """A copy that has lost its indexes and terrain.json, and the files that it had before."""
    folder = shutil.copytree(built[0], tmp_path / "db")
    (tmp_path / "strips.csv").write_text(built[1])
    for name in ("ZONE17.idx", "ZONE18.idx", "terrain.json"):
        (folder / name).unlink()
    return folder, data_files(built[0])


def test_the_strips_from_coverage_restore_the_index(terrain, bare, tmp_path):
    folder, whole = bare
    assert terrain("reindex", folder, "--strips", tmp_path / "strips.csv").code == 0
    assert data_files(folder) == whole


def test_the_strips_of_other_ground_are_refused(terrain, bare, tmp_path):
    (tmp_path / "strips.csv").write_text(
        "south,west,east\n" + "".join(f"{44 + n / 4},-77.5,-72.5\n" for n in range(30))
    )
    outcome = terrain("reindex", bare[0] / "ZONE18", "--strips", tmp_path / "strips.csv")
    assert (outcome.code, "do not outline" in outcome.err) == (1, True)


def test_a_dry_run_writes_nothing_in_the_folder(terrain, bare, tmp_path):
    folder = bare[0]
    for path in (folder, folder / ".terrain"):
        os.utime(path, (1, 1))
    outcome = terrain("reindex", folder, "--strips", tmp_path / "strips.csv", "--dry-run")
    assert "2 would change" in outcome.out
    assert folder.stat().st_mtime == (folder / ".terrain").stat().st_mtime == 1
