"""Inputs with which a fuzzer drew something other than one of our errors from a reader."""

import pytest

from terrain_io import TerrainError, open_database
from terrain_io.pagefile.manifest import FileRecord, Manifest
from tests.makers import build_database, write_dted


@pytest.mark.parametrize(
    ("sound", "damaged"),
    [('"size_bytes": 7', '"size_bytes": 1e999'), *(("EPSG:1172", "x" * n) for n in (300, 5000))],
    ids=["endless size", "long name", "long path"],
)
def test_terrain_json(tmp_path, sound, damaged):
    folder = build_database(tmp_path, write_dted(tmp_path, -76, 45, shape=(5, 5)))
    text = Manifest(files={"NL18": FileRecord(7, "")}).encode().decode()
    (folder / "terrain.json").write_text(text.replace(sound, damaged))
    with pytest.raises(TerrainError):
        open_database(folder).lookup(45.5, -75.5)
