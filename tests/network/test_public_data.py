"""Named data sets, STAC and `terrain init`, on likenesses served from loopback."""

import json
import shutil
import socket
import tomllib
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest

from pipelines.build import build, init_recipe, load_recipe
from pipelines.sources.published.datasets import DATASETS
from terrain_io import open_terrain
from terrain_io.pagefile.words import Surface
from terrain_io.support.errors import RecipeError
from tests.makers import build_database, data_files, write_recipe
from tests.network.lookalikes import (
    copernicus_name,
    plane,
    write_canada,
    write_copernicus,
    write_tile_list,
    write_worldcover,
)

COAST = [10.5, 39.5, 11.5, 40.5]  # Its north-west quarter is the tile at 10 E, 40 N.


@pytest.fixture(scope="module")
def canada(tmp_path_factory):
    write_canada(folder := tmp_path_factory.mktemp("canada"))
    return folder


def look(folder, lon, lat):
    with open_terrain(folder) as terrain:
        return terrain.lookup(np.array(lat, float), np.array(lon, float))


def copernicus(site, tmp_path, name="copernicus-90", area=COAST, below="", **keys):
    source = {"dataset": name, "mirror": site.url + below, **keys}
    return write_recipe(tmp_path, source, datum="WGS84", area=area)


def test_ottawa_from_init_to_data_base(terrain, site, canada, tmp_path):
    shutil.copytree(canada, site.folder, dirs_exist_ok=True)
    made = terrain("init", tmp_path / "ottawa", "--area", "-76.5,45,-75,46", "--mirror", site.url)
    assert (made.code, "MB of mrdem" in made.out, site.requests) == (0, True, [])
    built = terrain("build", tmp_path / "ottawa/recipe.toml")
    assert (built.code, built.err) == (0, "")
    folder, lon, lat = tmp_path / "ottawa/db", np.array([-76.4, -75.1]), np.array([45.1, 45.9])
    found = look(folder, lon, lat)
    assert found.elevation_m == pytest.approx(plane(lon, lat), abs=0.6)
    assert list(found.surface) == [Surface.TREES, Surface.FRESH_WATER]
    for name in ("terrain.json", "report/terrain-build.html"):
        assert (folder / name).read_text("utf-8").count("Open Government Licence") == 2
    site.forget()
    assert build(tmp_path / "ottawa/recipe.toml").reasons == {}
    assert len(site.requests) == len(site.targets("HEAD")) == 2


@pytest.mark.parametrize("keys", [{}, {"sampling": "mean"}, {"overview_m": 500}])
def test_a_small_area_costs_little_and_equals_a_local_build(site, canada, tmp_path, keys):
    shutil.copytree(canada, site.folder, dirs_exist_ok=True)
    dem, area = site.folder / DATASETS["mrdem"].file, [-75.8, 45.4, -75.6, 45.5]
    far = build_database(
        tmp_path / "far", {"dataset": "MRDEM", "mirror": site.url, **keys}, area=area
    )
    assert site.sent_bytes < 0.06 * dem.stat().st_size
    assert data_files(far) == data_files(build_database(tmp_path, {"path": dem, **keys}, area=area))


@pytest.mark.parametrize("sampling", ["bilinear", "nearest", "mean"])
def test_the_ocean_is_sea_right_up_to_the_coast(site, tmp_path, sampling):
    write_copernicus(site.folder, 30, [(10, 40), (50, 50)])
    summary = build(copernicus(site, tmp_path, sampling=sampling))
    found = look(summary.output, [10.7, 11.3, 10.7, 11.3], [40.3, 40.3, 39.7, 39.7])
    assert found.elevation_m == pytest.approx([plane(10.7, 40.3), 0, 0, 0], abs=1.5)
    assert list(found.surface) == [0, Surface.SEA, Surface.SEA, Surface.SEA]
    lon, lat = np.meshgrid(np.linspace(10.52, 11.48, 400), np.linspace(39.52, 40.48, 400))
    assert not np.isnan(look(summary.output, lon, lat).elevation_m).any()
    assert {target.split("/")[1] for target in site.targets()} == {
        "tileList.txt",
        copernicus_name(30, 10, 40),
    }


def test_an_area_of_nothing_but_sea_across_the_antimeridian(site, tmp_path):
    write_copernicus(site.folder, 30, [(10, 40)])
    summary = build(copernicus(site, tmp_path, area=[179.8, -10.2, -179.8, -10]))
    assert (summary.highest_m, summary.coded_nodes) == (0, summary.nodes)
    assert list(look(summary.output, [179.9, -179.9], [-10.1, -10.1]).surface) == [Surface.SEA] * 2


@pytest.mark.parametrize("fault", ["lost tile", "empty list", "another list"])
def test_a_failure_is_never_sea(terrain, site, tmp_path, fault):
    write_copernicus(site.folder, 30, [(10, 40)])
    code, corners = {"lost tile": (30, [(10, 40), (11, 40)]), "empty list": (30, [])}.get(
        fault, (10, [(10, 40)])
    )
    write_tile_list(site.folder / "tileList.txt", code, corners)
    outcome = terrain("build", copernicus(site, tmp_path))
    assert (outcome.code, outcome.err.startswith(f"error: {site.url}/")) == (1, True)


@pytest.mark.parametrize("land_list", ["dem-30m/tileList-90.txt", "dem-90m/tileList.txt", None])
def test_withheld_land_is_unknown(site, tmp_path, land_list):
    write_copernicus(site.folder / "dem-30m", 10, [(10, 40)])
    if land_list:
        write_tile_list(site.folder / land_list, 30, [(10, 40), (11, 40)])
    summary = build(copernicus(site, tmp_path, "copernicus-30", below="/dem-30m/"))
    withheld_m, sea_m = look(summary.output, [11.3, 11.3], [40.3, 39.7]).elevation_m
    assert np.isnan(withheld_m) and (sea_m == 0 if land_list else np.isnan(sea_m))
    (warning,) = summary.findings
    assert warning.code == "withheld-tiles" and copernicus_name(10, 11, 40) in warning.cause


def test_abroad_the_sea_wins_over_land_cover(site, tmp_path):
    write_copernicus(site.folder, 30, [(11, 40)])
    write_worldcover(site.folder, "N39E009", 9, 39, 80)
    made = init_recipe(tmp_path, (10.5, 40.2, 12.2, 40.5), mirror=site.url)
    summary = build(made.path)
    found = look(summary.output, [10.7, 11.5, 12.1], [40.3] * 3)
    assert list(found.surface) == [Surface.SEA, Surface.FRESH_WATER, Surface.SEA]
    (warning,) = summary.findings
    assert warning.code == "missing-tiles" and "N39E012" in warning.cause
    assert len(summary.credits) == 2
    assert build(init_recipe(tmp_path / "sea", (20, 35, 20.1, 35.1), mirror=site.url).path).nodes


@pytest.mark.parametrize("method", ["GET", "POST"])
def test_a_stac_search_is_read_to_its_last_page(site, tmp_path, method):
    corners, failures, boxes = [(10, 40), (11, 40), (10, 39)], [(503, {}, b"")], []
    write_copernicus(site.folder / "tiles", 30, corners)

    def api(request):
        parts = urlsplit(request.path)
        if parts.path == "/api/":
            links = [{"rel": "search", "href": "search", "method": method}]
            return 200, {}, json.dumps({"links": links}).encode()
        if parts.path != "/api/search":
            return None
        asked = {key: values[0] for key, values in parse_qs(parts.query).items()}
        asked |= json.loads(request.body or "{}")
        number = int(asked.get("token", 0))
        if number == 1 and failures:
            return failures.pop()
        boxes.extend([asked["bbox"]] if not number else [])
        name = copernicus_name(30, *corners[number])
        assets = {"dtm": {"href": f"../tiles/{name}/{name}.tif"}, "dsm": {"href": "lost.tif"}}
        following = {"rel": "next", "href": f"search?token={number + 1}"}
        if method == "POST":
            following |= {"href": "search", "method": method, "body": {"token": number + 1}}
        found = {"features": [{"id": name, "assets": assets}], "links": [following][: 2 - number]}
        return 200, {}, json.dumps(found).encode()

    site.intercept = api
    settings = {"datum": "WGS84", "area": COAST}
    source = {"stac": f"{site.url}/api/", "collection": "dem", "asset": "dtm"}
    far = build_database(tmp_path / "far", source, **settings)
    assert data_files(far) == data_files(build_database(tmp_path, "www/tiles", **settings))
    box = [float(side) for side in (boxes[0].split(",") if method == "GET" else boxes[0])]
    assert box == pytest.approx(COAST, abs=0.02)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"dataset": "copernicus30m"}, "Did you mean 'copernicus-30'"),
        ({"dataset": "worldcover"}, 'needs kind = "landcover"'),
        ({"dataset": "mrdem", "path": "dem"}, "just one of"),
        ({"path": "dem", "mirror": "http://127.0.0.1:1"}, "`mirror` goes with `dataset`"),
        ({"stac": "http://127.0.0.1:1"}, "`stac` goes with `collection`"),
        ({}, "needs the key 'path'"),
    ],
)
def test_keys_that_do_not_fit(tmp_path, source, message):
    with pytest.raises(RecipeError, match=message):
        load_recipe(write_recipe(tmp_path, source))


def test_a_world_wide_set_needs_an_area(site, tmp_path):
    with pytest.raises(RecipeError, match="needs an area"):
        build(write_recipe(tmp_path, {"dataset": "copernicus-90", "mirror": site.url}))


@pytest.mark.parametrize(
    ("area", "datum", "heights"),
    [
        ("31G-05", "NAD27", "mrdem"),
        ("-123.2,49.1,-122,50", "NAD27", "mrdem"),
        ("NL18", "NAD27", "copernicus-90"),  # It takes in New York State.
        ("-135,58,-134,58.5", "NAD27", "copernicus-90"),  # Juneau
        ("-56.4,46.75,-56.1,47.1", "NAD27", "copernicus-90"),  # Saint-Pierre
        ("179,-17,-179,-16", "WGS84", "copernicus-90"),
        ('my "park".geojson', "NAD27", "mrdem"),
    ],
)
def test_init_chooses_what_fits_offline(terrain, tmp_path, monkeypatch, area, datum, heights):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("it went online"))
    monkeypatch.chdir(tmp_path)
    ring = [[-76, 46], [-75, 46], [-75, 47], [-76, 46]]
    (tmp_path / 'my "park".geojson').write_text(
        json.dumps({"type": "Polygon", "coordinates": [ring]})
    )
    assert terrain("init", "new", "--area", area).code == 0
    recipe = load_recipe("new/recipe.toml")
    assert (recipe.settings.datum, recipe.sources[1].dataset) == (datum, heights)
    assert "geojson" not in area or (recipe.folder / recipe.settings.area[0]).is_file()


def test_init_takes_a_data_set_and_refuses_what_cannot_work(terrain, tmp_path):
    def init(area, *more):
        return terrain("init", tmp_path, "--area", area, *more)

    assert init("31J", "--dataset", "copernicus-30").code == 0
    sources = tomllib.loads((tmp_path / "recipe.toml").read_text())["source"]
    assert [source["dataset"] for source in sources] == ["landcover-canada", "copernicus-30"]
    assert "--overwrite" in init("31J").err
    for arguments in [("1,2,3",), ("0,85,1,86",), ("10,40,11,41", "--dataset", "mrdem")]:
        assert init(*arguments, "--overwrite").code == 2
