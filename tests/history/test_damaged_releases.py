"""A release gives the heights that it had, or none."""

import numpy as np
import pytest

from pipelines.maintain import reindex
from terrain_io import FormatError, TerrainError, history, open_database
from tests.findings import codes
from tests.history.projects import ALONE, PLACE, published


def raise_every_word(path):
    """Leave the index sound and the edges equal, so that only the checksum can tell."""
    words = np.fromfile(path, ">u2")
    words[3072:][words[3072:] != 0x1FFF] += 64
    words.tofile(path)


@pytest.mark.parametrize(("release", "pattern"), [(1, "history/files/*/NL18"), (3, "NL18")])
def test_an_altered_file_gives_no_height_of_its_release(project, terrain, release, pattern):
    (path,) = project.db.glob(pattern)
    raise_every_word(path)
    name = f"{project.db}@{release}"
    with pytest.raises(FormatError) as caught:
        open_database(name).lookup(*PLACE)
    assert caught.value.code == "damaged-history"
    assert np.isfinite(open_database(name).lookup(45.5, -81.5).elevation_m)
    assert terrain("convert", name, project.folder / "old", "--to", "imw", "--workers", 1).code == 1
    assert not (project.folder / "old").exists()
    assert "1 fault" in terrain("verify", name, "--workers", 1).out


def test_a_stray_file_does_not_stand_for_the_data_base_round_it(project):
    (project.db / "notes.txt").touch()
    with pytest.raises(FormatError) as caught:
        history(project.db / "notes.txt")
    assert str(caught.value.path).endswith("notes.txt")
    assert len(history(project.db / "NL18")) == 3


def test_reindex_restores_a_lost_manifest_from_the_history(project):
    project.build(datum="WGS84", elevation_offset=100)
    before = published(project.db)
    (project.db / "terrain.json").unlink()
    assert codes(reindex(project.db, workers=ALONE)) == ["no-manifest"]
    assert published(project.db) == before
    assert history(project.db)[-1].number == 4


def test_reindex_tests_the_checksums_in_the_history(project):
    (project.db / "terrain.json").unlink()
    raise_every_word(project.db / "NL18")
    with pytest.raises(TerrainError, match="does not match its checksum"):
        reindex(project.db, workers=ALONE)
    assert not (project.db / "terrain.json").exists()
