import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.recipe.reading import load_recipe
from terrain_io import TerrainError
from tests.makers import build_database, data_files, write_dted

CLEAN = 'output = "données"\ndatum = "NAD83"\n\n[[source]]\nkind = "raster"\npath = "dted/w076"\n'


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("cp1252"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.replace("\n", "\r\n").encode() + b"\x1a",
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace(" ", "\xa0").encode(),
        CLEAN.replace("NAD83", "nad 83").replace("raster", "Raster").encode(),
        CLEAN.replace("[[source]]", "[source]").encode(),
    ],
)
def test_a_recipe_as_people_save_it(tmp_path, data):
    (tmp_path / "r.toml").write_bytes(data)
    recipe = load_recipe(tmp_path / "r.toml")
    assert (recipe.output, recipe.datum.name) == (tmp_path / "données", "NAD83")
    assert recipe.sources[0].path == ["dted/w076"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("datum", "datun", "r.toml:2: has the unknown key 'datun'. Did you mean 'datum'?"),
        ("path", "paths", "r.toml:6: source 1 has the unknown key 'paths'. Did you mean 'path'?"),
        (
            '"raster"',
            '"rastr"',
            "r.toml:5: source 1 has the unknown kind 'rastr'. Did you mean 'raster'?",
        ),
        ("[[source]]", "[[sources]]", "Did you mean 'source'?"),
        (
            "NAD83",
            "ED50",
            "r.toml:2: has a bad value, datum = 'ED50'. It should be 'NAD27', 'NAD83' or",
        ),
        ('w076"', 'w076"\nlayout = "zone"', "Move it above the first [[source]]"),
        ('w076"', 'w076"\ncrs = "EPSG:0"', "r.toml:7: source 1 has a bad value, crs"),
        ('w076"', 'w076"\nunit = "yards"', "not a unit of height"),
        ("dted/w076", "dted\\w076", "r.toml:6: is not valid TOML"),
        ("dted/w076", "dted\\north", "write paths with /"),
        ('"raster"', "\u201craster\u201d", "straight quotes"),
        ('datum = "NAD83"', 'datum_shift = "EPSG:1133"', "not NAD27 to WGS84"),
    ],
)
def test_a_mistake_is_placed_and_explained(terrain, tmp_path, old, new, message):
    (tmp_path / "r.toml").write_text(CLEAN.replace(old, new), encoding="utf-8")
    outcome = terrain("build", tmp_path / "r.toml")
    assert outcome.code == 1
    assert message in outcome.err


def test_all_mistakes_come_at_once(terrain, tmp_path):
    (tmp_path / "r.toml").write_text(
        CLEAN.replace("datum", "x").replace("path", "y"), encoding="utf-8"
    )
    assert "has 3 problems" in terrain("build", tmp_path / "r.toml").err


@given(st.integers(0, len(CLEAN)), st.integers(0, 9), st.binary(max_size=6))
def test_no_recipe_gives_a_traceback(tmp_path_factory, start, length, noise):
    path = tmp_path_factory.mktemp("recipe") / "r.toml"
    path.write_bytes(CLEAN.encode()[:start] + noise + CLEAN.encode()[start + length :])
    try:
        assert load_recipe(path).sources
    except TerrainError as error:
        assert "r.toml" in str(error)


def test_files_folders_globs_and_lists_mean_the_same(tmp_path):
    folder = tmp_path / "odd [name]"
    for west in (-76, -75):
        write_dted(folder / "dted", west, 45)
    expected = data_files(build_database(folder, "dted"))
    for number, path in enumerate(
        [".", "dted/*/*.dt0", "**/n45.dt0", "dted/w0*", ["dted/w075", "dted\\w076\\n45.dt0"]]
    ):
        assert (
            data_files(build_database(folder, {"path": path}, output=f"../db{number}")) == expected
        )
