"""An old data base as a source in a recipe."""

import numpy as np
import pytest

from pipelines.build.run import build
from pipelines.demo.parts import add_database
from pipelines.describe.diff import diff
from terrain_io import TerrainError, open_database
from tests.convert.pages import NM_ROW, convert, random_words, without_rim
from tests.findings import only
from tests.maintain.damage import editing, ground, write
from tests.makers import build_database, data_files, write_dted, write_recipe


def old(path, **keys):
    return {"kind": "database", "path": path, **keys}


def slope(lon, lat):
    return 2500 * (lat - 45) + 1500 * (lon + 79)


@pytest.mark.parametrize("layout", ["imw", "imw-pre1992", "zone"])
def test_a_data_base_as_the_only_source_gives_the_same_bytes(tmp_path, layout):
    words = without_rim(random_words(np.random.default_rng(0), 4, 5))
    convert(write(tmp_path / "imw", words, NM_ROW - 2), tmp_path / "old", layout)
    assert data_files(build_database(tmp_path, old("old"))) == data_files(tmp_path / "imw")


def test_a_later_source_updates_heights_and_leaves_the_codes(tmp_path):
    write(tmp_path / "old", ground(8, 4))
    cell = write_dted(tmp_path, -76, 45, lambda lon, lat: 77)
    new = open_database(build_database(tmp_path, old("old"), cell))
    lat, lon = [44.6, 45.2], [-75.8, -75.8]
    before_m = open_database(tmp_path / "old").lookup(lat, lon).elevation_m
    assert new.lookup(lat, lon).elevation_m.tolist() == pytest.approx([before_m[0], 77])
    assert new.lookup(lat, lon).surface.tolist() == [1, 1]


@pytest.mark.parametrize(("first", "second"), [("NAD27", "WGS84"), ("NAD83", "NAD27")])
def test_across_datums_offsets_and_a_zone_boundary(tmp_path, first, second):
    cells = [write_dted(tmp_path, west, 45, slope) for west in (-79, -78)]
    source = build_database(tmp_path / "old", *cells, datum=first, elevation_offset=300)
    new = build_database(tmp_path, old(source), datum=second, elevation_offset=20)
    lon, lat = np.meshgrid(np.linspace(-78.1, -77.9, 101), np.linspace(45.05, 45.95, 20))
    # Left unshifted, the nodes would be 220 m out, and the heights 5 m.
    assert np.abs(open_database(new).lookup(lat, lon).elevation_m - slope(lon, lat)).max() <= 1.5


def test_a_bare_folder_is_nad27_unless_the_recipe_says_otherwise(tmp_path):
    write(tmp_path / "old", ground(2, 2))
    assert "NAD27" in str(only(build(write_recipe(tmp_path, old("old"))), "no-manifest"))
    described = old("old/NL18", datum="WGS84", elevation_offset=100)
    new = build_database(tmp_path, described, datum="WGS84", elevation_offset=100)
    assert data_files(new) == data_files(tmp_path / "old")


def test_a_change_in_the_old_data_base_is_built_only_once_accepted(terrain, tmp_path):
    write(tmp_path / "old", ground(2, 2), datum="NAD27")
    new = build_database(tmp_path, old("old"))
    with editing(tmp_path / "old" / "NL18") as (_, records):
        records[0, 5, 5] += 9
    outcome = terrain("build", tmp_path / "recipe.toml")
    assert (outcome.code, "NL18: does not match its checksum" in outcome.err) == (1, True)
    assert terrain("reindex", "--accept", tmp_path / "old").code == 0
    build(tmp_path / "recipe.toml")
    assert diff(tmp_path / "old", new).same


def test_what_cannot_be_a_source_is_refused(tmp_path):
    write(tmp_path / "db", ground(2, 2))
    with pytest.raises(TerrainError, match="both a source and the output"):
        build(write_recipe(tmp_path, old("db")), overwrite=True)
    with editing(tmp_path / "db" / "NL18") as (index, _):
        index[339] = 8
    with pytest.raises(TerrainError, match="doubled"):
        build_database(tmp_path, old("db"), output="new")


def test_the_demo_part_builds(tmp_path):
    (tmp_path / "recipe.toml").write_text(add_database(tmp_path))
    summary = build(tmp_path / "recipe.toml")
    assert (summary.warnings, list(data_files(summary.output))) == ([], ["NJ16"])
