"""The strips that `terrain coverage` lists give a ZONE file of ours its index back."""

import os

import pytest

from tests.makers import build_database, data_files, write_dted


@pytest.fixture
def bare(tmp_path, terrain):
    """Two zones, with cells apart and across the meridian, and their files before the loss."""
    for west, south in ((-79, 45), (-78, 45), (-75, 45), (-76, 48), (-81, 60)):
        write_dted(tmp_path / "dted", west, south)
    folder = build_database(tmp_path, "dted", layout="zone")
    (tmp_path / "strips.csv").write_text(terrain("coverage", folder, "--format", "csv").out)
    whole = data_files(folder)
    for name in ("ZONE17.idx", "ZONE18.idx", "terrain.json"):
        (folder / name).unlink()
    return folder, whole


def test_our_own_strips(terrain, bare, tmp_path):
    folder, whole = bare
    assert terrain("reindex", folder, "--strips", tmp_path / "strips.csv").code == 0
    assert data_files(folder) == whole


def test_the_strips_of_other_ground_are_refused(terrain, bare, tmp_path):
    (tmp_path / "strips.csv").write_text(
        "south,west,east\n" + "".join(f"{44 + n / 4},-77.5,-72.5\n" for n in range(30))
    )
    outcome = terrain("reindex", bare[0] / "ZONE18", "--strips", tmp_path / "strips.csv")
    assert (outcome.code, "do not outline" in outcome.err) == (1, True)


def test_a_dry_run_writes_nothing_there(terrain, bare, tmp_path):
    folder = bare[0]
    for path in (folder, folder / ".terrain"):
        os.utime(path, (1, 1))
    outcome = terrain("reindex", folder, "--strips", tmp_path / "strips.csv", "--dry-run")
    assert "2 would change" in outcome.out
    assert folder.stat().st_mtime == (folder / ".terrain").stat().st_mtime == 1
