import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rioxarray
import shapely
import xarray as xr

from pipelines.build import build
from pipelines.demo.parts import add_landcover
from pipelines.recipe.reading import load_recipe
from pipelines.runtime.cache import Cache
from terrain_io import Window, open_database
from tests.convert.pages import nodes_of
from tests.findings import codes as found_codes
from tests.findings import only
from tests.makers import build_database, data_files, write_dted, write_geotiff, write_recipe

UTM = "EPSG:26718"
X, Y = 900, 10_100  # This is the north-west node.


def write_classes(path, classes, step=50, columns_east=0, **profile):
    """Its north-west corner is the corner of a node's square."""
    west = 500 * X - 250 + step * columns_east
    return write_geotiff(path, np.uint8(classes), UTM, west, 500 * Y + 250, step, **profile)


def squares(*mixes):
    """A row of 500 m squares of 10 by 10 pixels, each given as {class: pixels}."""
    return np.hstack([np.repeat(list(m), list(m.values())).reshape(10, 10) for m in mixes])


def source(path="cover.tif", **keys):
    return {"kind": "landcover", "path": path, **keys}


def codes_along(db, count):
    nodes = nodes_of(db)
    return [nodes.get((18, X + step, Y), 0) >> 13 for step in range(count)]


def build_with(terrain, folder, line=""):
    recipe = write_recipe(folder, source())
    recipe.write_text(recipe.read_text() + line)
    return terrain("build", recipe, "--workers", 1)


@pytest.mark.parametrize(
    ("preset", "classes", "codes"),
    [
        ("nalcms", [1, 6, 8, 14, 15, 17, 18, 19], [1, 1, 2, 5, 2, 4, 3, 2]),
        ("NLCD", [11, 21, 22, 24, 42, 52, 82, 95], [3, 2, 4, 7, 1, 2, 2, 5]),
        ("ESA WorldCover", [10, 30, 50, 70, 80, 90, 95, 100], [1, 2, 4, 2, 3, 5, 1, 2]),
    ],
)
def test_presets_named_or_recognised(tmp_path, preset, classes, codes):
    write_classes(tmp_path / "cover.tif", squares(*({each: 100} for each in classes)))
    assert codes_along(build_database(tmp_path, source(preset=preset)), 8) == codes
    assert codes_along(build_database(tmp_path, source(), output="guessed"), 8) == codes


def test_the_majority_is_of_surfaces_and_needs_half_the_square(tmp_path):
    mixes = [
        {18: 40, 1: 30, 5: 30},  # Two kinds of forest outvote the commonest class.
        {18: 50, 15: 50},  # A tie goes to the lower code.
        {255: 45, 14: 55},
        {255: 55, 14: 45},
        {0: 100},
    ]
    write_classes(tmp_path / "cover.tif", squares(*mixes), nodata=255)
    assert codes_along(build_database(tmp_path, source()), 5) == [1, 2, 5, 0, 0]


def test_abutting_tiles_have_no_seam_and_the_later_of_two_wins(tmp_path):
    classes = np.random.default_rng(3).choice([1, 14, 15, 18], (60, 80))
    write_classes(tmp_path / "cover.tif", classes)
    write_classes(tmp_path / "tiles/a.tif", classes[:, :34])
    write_classes(tmp_path / "tiles/b.tif", classes[:, 34:], columns_east=34)
    write_classes(tmp_path / "older.tif", np.full_like(classes, 17))
    whole = data_files(build_database(tmp_path, source()))
    assert data_files(build_database(tmp_path, source("tiles"), output="a")) == whole
    both = source(["older.tif", "cover.tif"])
    assert data_files(build_database(tmp_path, both, output="c")) == whole


def test_coarse_pixels_give_the_class_under_the_node(tmp_path):
    write_classes(tmp_path / "cover.tif", [[1, 18, 14]] * 2, step=1000)
    assert codes_along(build_database(tmp_path, source()), 7) == [1, 1, 3, 3, 5, 5, 0]


def test_a_node_does_not_depend_on_the_window(tmp_path):
    classes = np.random.default_rng(4).choice([1, 14, 15, 18], (700, 700)).astype("u1")
    write_geotiff(tmp_path / "cover.tif", classes, "EPSG:4326", -75.6, 45.6, 0.0005)
    recipe = load_recipe(write_recipe(tmp_path, source()))
    cover = recipe.sources[0].load(recipe.context(Cache(tmp_path / "cache")))
    (whole,) = cover.windows()
    part = Window(18, whole.x0 + 17, whole.y0 + 9, whole.x0 + 45, whole.y0 + 40)
    assert len(np.unique(cover.sample(part).codes)) == 4
    assert (cover.sample(part).codes == cover.sample(whole).codes[part.slices_in(whole)]).all()


def test_heights_are_kept(tmp_path):
    write_dted(tmp_path / "dted", -76, 45)
    write_classes(tmp_path / "cover.tif", squares({1: 100}, {18: 100}))
    before = nodes_of(build_database(tmp_path, "dted", output="plain"))
    after = nodes_of(build_database(tmp_path, "dted", source()))
    before[18, X, Y] |= 1 << 13
    before[18, X + 1, Y] |= 3 << 13
    assert after == before


def test_a_table_of_ones_own_inline_or_as_a_csv(terrain, tmp_path):
    write_classes(tmp_path / "cover.tif", squares({1: 100}, {17: 100}, {200: 100}, {18: 100}))
    built = build_with(terrain, tmp_path, 'preset = "canada"\nclasses = { 17 = "urban core" }')
    assert "classes 200 (25.0% of its pixels) have no surface code" in built.err
    assert codes_along(tmp_path / "db", 4) == [1, 7, 0, 3]
    # The second build must notice that the table has changed.
    for surface, code in (("Marsh", 5), ("6", 6)):
        (tmp_path / "own.csv").write_text(f"Class;Surface\n200;{surface}\n1;bare\n", "utf-16")
        assert build_with(terrain, tmp_path, 'classes = "own.csv"').code == 0
        assert codes_along(tmp_path / "db", 4) == [2, 0, code, 0]


def test_only_water_inside_the_polygon_is_sea(tmp_path):
    write_classes(tmp_path / "cover.tif", squares({18: 100}, {1: 100}, {18: 100}, {18: 100}))
    for last, codes in ((2, [6, 1, 6, 3]), (0, [6, 1, 3, 3])):
        box = shapely.box(500 * X - 100, 500 * Y - 100, 500 * (X + last) + 100, 500 * Y + 100)
        crs = {"type": "name", "properties": {"name": UTM}}
        features = [{"type": "Feature", "geometry": shapely.geometry.mapping(box)}]
        document = {"type": "FeatureCollection", "crs": crs, "features": features}
        (tmp_path / "sea.geojson").write_text(json.dumps(document))
        assert codes_along(build_database(tmp_path, source(sea="sea.geojson")), 4) == codes


@pytest.mark.parametrize(
    ("classes", "line", "message"),
    [
        ([11, 12], "", "fit nalcms and nlcd alike"),
        ([1, 42], "", "fit no preset"),
        ([41, 42], 'preset = "nalcms"', "mostly of classes that nalcms lacks (41, 42)"),
        ([1, 2], 'preset = "corine"', "'nalcms', 'nlcd' or 'worldcover'"),
        ([1, 2], 'classes = { 1 = "swamp" }', "'swamp' is not a surface"),
        ([1, 2], "classes = { 1 = -1 }", "-1 is not a surface"),
        ([1, 2], 'classes = { pine = "trees" }', "'pine' is not a class"),
        ([1, 2], 'classes = "twice.csv"', "twice.csv:3: class 1 was given another surface"),
        ([1, 2], 'sea = "absent.gpkg"', "absent.gpkg: is not a file"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(terrain, tmp_path, classes, line, message):
    write_classes(tmp_path / "cover.tif", squares(*({each: 100} for each in classes)))
    (tmp_path / "twice.csv").write_text("class,surface\n1,trees\n1,bare\n")
    outcome = build_with(terrain, tmp_path, line)
    assert (outcome.code, message in outcome.err) == (1, True), outcome.err
    assert not (tmp_path / "db").exists()


def test_heights_are_not_taken_for_classes(terrain, tmp_path):
    write_geotiff(tmp_path / "cover.tif", np.full((20, 20), 12.5), UTM, 450_000, 5_050_000, 50)
    assert "holds 12.5, which is not a class" in build_with(terrain, tmp_path).err


def test_the_demo_has_sea_and_forest(tmp_path):
    (tmp_path / "recipe.toml").write_text(add_landcover(tmp_path))
    options = load_recipe(tmp_path / "recipe.toml").sources[0].model_dump(exclude_none=True)
    found = open_database(build_database(tmp_path, options)).lookup([49.25, 48.8], [-123.7, -124.3])
    assert found.surface.tolist() == [6, 1]


@pytest.mark.parametrize(
    ("name", "zone", "groups"),
    [
        (
            "clearwater_lake_land_cover",
            14,
            {1: (1, 5, 6), 2: (8, 10, 15, 16), 3: (18,), 4: (17,), 5: (14,)},
        ),
        (
            "zion_nlcd2011",
            12,
            {1: (41, 42, 43), 2: (21, 31, 52, 71, 81, 82), 3: (11,), 4: (22, 23), 5: (90, 95)},
        ),
    ],
)
def test_real_cover_against_an_exact_count(shared, tmp_path, name, zone, groups):
    path = shared / f"data/landcover/{name}.tif"
    nodes = nodes_of(build_database(tmp_path, source(path), datum="WGS84"))
    with rasterio.open(path) as raster:
        classes, transform = raster.read(1), raster.transform
    tallies = {}
    for code, members in groups.items():
        row, column = np.nonzero(np.isin(classes, members))
        x, y = (np.round(v / 500).astype(int) for v in transform @ (column + 0.5, row + 0.5))
        for place, count in Counter(zip(x.tolist(), y.tolist(), strict=True)).items():
            tallies.setdefault((zone, *place), [0] * 8)[code] = count
    full = {place: t.index(max(t)) for place, t in tallies.items() if sum(t) > 150}
    wrong = sum(nodes.get(place, 0) >> 13 != code for place, code in full.items())
    assert len(full) > 5000
    assert wrong == 0


def test_of_several_years_the_first_is_told_and_another_can_be_named(tmp_path):
    path = write_classes(tmp_path / "cover.tif", [squares({1: 100}), squares({18: 100})])
    with rasterio.open(path, "r+") as file:
        file.descriptions = "2010", "2020"
    for keys, code, said in (({}, 1, ["assumed-classes"]), ({"variable": 2020}, 3, [])):
        summary = build(write_recipe(tmp_path, source(preset="nalcms", **keys)))
        assert (codes_along(Path(summary.output), 1), found_codes(summary)) == ([code], said)


def test_netcdf_is_placed_by_its_coordinates_and_its_classes_are_found(tmp_path):
    path = write_classes(tmp_path / "a.tif", squares({18: 100}, {1: 100}, {18: 100}))
    with rioxarray.open_rasterio(path) as whole:
        crop = whole.isel(x=np.s_[10:], band=0)
        xr.Dataset({"change_count": crop * 0, "lccs_class": crop}).to_netcdf(tmp_path / "a.nc")
    summary = build(write_recipe(tmp_path, source("a.nc", preset="nalcms")))
    assert codes_along(Path(summary.output), 3) == [0, 1, 3]
    assert "lccs_class" in only(summary, "assumed-classes").cause


def test_one_year_that_hides_another_is_told(tmp_path):
    for year, number in ((2010, 1), (2020, 18)):
        write_classes(tmp_path / f"in/{year}.tif", squares({number: 100}))
    summary = build(write_recipe(tmp_path, source("in", preset="nalcms")))
    assert only(summary, "hidden-source").path.endswith("2020.tif")
