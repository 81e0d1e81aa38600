"""Recovering the indexes of data bases that were built from real DTED."""

import shutil

import pytest

from tests.convert.pages import convert
from tests.maintain.damage import make_bare, pages_by_slot, reindex, shuffle
from tests.makers import build_database, data_files

INLAND = {
    "prairie": ["w098/n49", "w099/n49"],
    "Rockies": ["w117/n51", "w118/n51"],
    "two cells apart": ["w077/n46", "w074/n46"],
}
WATERY = {
    "Lake Superior": ["w087/n46", "w087/n47", "w086/n46", "w086/n47"],
    "Pacific coast": ["w128/n50", "w129/n50", "w128/n51", "w129/n51"],
    "Gulf of St. Lawrence": ["w062/n47", "w062/n46", "w063/n46"],
}


@pytest.fixture(scope="module")
def built(shared, tmp_path_factory):
    cells = shared / "data" / "dted" / "canada"
    return {
        name: build_database(tmp_path_factory.mktemp("real"), *(cells / f"{c}.dt0" for c in names))
        for name, names in (INLAND | WATERY).items()
    }


@pytest.fixture
def copy(built, tmp_path):
    return lambda name: shutil.copytree(built[name], tmp_path / "db")


@pytest.mark.parametrize("name", INLAND)
@pytest.mark.parametrize("clue", ["entries", "terrain.json", "guide"])
def test_shuffled_land_is_restored_exactly(built, copy, name, clue):
    folder = copy(name)
    if clue != "terrain.json":
        make_bare(folder)
    for file in data_files(folder):
        shuffle(folder / file, keep=0.1 if clue == "entries" else 0)
    reindex(folder, recover=True, guide=built[name] if clue == "guide" else None)
    assert data_files(folder) == data_files(built[name])


@pytest.mark.parametrize("name", WATERY)
@pytest.mark.parametrize("keep", [0, 0.3])
def test_by_water_each_page_is_right_or_reported(built, copy, name, keep):
    folder = copy(name)
    for file in data_files(folder):
        shuffle(folder / file, keep=keep)
    for report in reindex(folder, recover=True, accept=True).files:
        sound, found = (pages_by_slot(each / report.name) for each in (built[name], folder))
        assert found.items() <= sound.items()
        assert len(found) + report.left_out.count == len(sound)
        assert len(found) >= len(sound) / 3


@pytest.mark.parametrize("name", INLAND | WATERY)
def test_a_zone_file_with_no_index_is_restored_exactly(built, tmp_path, name):
    convert(built[name], tmp_path, "zone")
    sound = data_files(tmp_path)
    for path in (*tmp_path.glob("*.idx"), tmp_path / "terrain.json"):
        path.unlink()
    reindex(tmp_path, recover=True, guide=built[name])
    assert data_files(tmp_path) == sound
