import hashlib
import json

import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
from scipy.ndimage import map_coordinates

from terrain_io.geo.vertical import (
    geoid_heights_m,
    grid_names,
    rough_geoid_m,
    vertical_datum_named,
    vertical_datum_of,
)
from terrain_io.support.errors import TerrainError
from tests.findings import codes, only
from tests.makers import write_dted, write_geotiff
from tests.mosaic.ground import (
    BASE,
    TOP,
    flat,
    on_grid,
    read,
    run,
    stored,
    write_dem,
    write_gtx,
)
from tests.network.lookalikes import write_copernicus
from tests.network.server import serving

ELLIPSOIDAL = {"path": "a.tif", "vertical_datum": "ellipsoid"}
MOVED = {"vertical_datum": "EGM96", "grids": "grids"}


def egm96(lon, lat):
    return -34 + 6 * (lon + 75.5) - 9 * (lat - 45.5)


def cgvd2013(lon, lat):
    return -20 + 4 * (lat - 45.5)


@pytest.fixture
def folder(tmp_path):
    write_gtx(tmp_path / "grids/egm96_15.gtx", egm96)
    write_dem(tmp_path / "a.tif", TOP, flat)
    return tmp_path


def assert_heights(folder, ground):
    lon, lat, heights = stored(folder)
    assert np.abs(heights - ground(lon, lat)).max() <= 0.501


def test_heights_above_the_ellipsoid_are_moved_and_the_grid_is_pinned(folder):
    assert codes(run(folder, ELLIPSOIDAL, **MOVED)) == []
    assert_heights(folder, lambda lon, lat: 200 - egm96(lon, lat))
    record = json.loads((folder / "db/terrain.json").read_text())["provenance"]
    checksum = hashlib.sha256((folder / "grids/egm96_15.gtx").read_bytes()).hexdigest()
    assert record["vertical_datum"] == "EGM96"
    assert record["grids"] == {"egm96_15.gtx": {"sha256": checksum}}
    lon, lat, heights = read(*on_grid(folder, (-75.6, 45.3, -75.5, 45.4)))
    assert np.abs(heights - (200 - egm96(lon, lat))).max() < 0.001
    write_gtx(folder / "grids/egm96_15.gtx", cgvd2013)
    assert codes(run(folder, ELLIPSOIDAL, **MOVED)) == ["grid-changed"]
    assert_heights(folder, lambda lon, lat: 200 - cgvd2013(lon, lat))


def test_each_file_is_moved_from_the_datum_that_it_names(folder):
    boxes = {n: (-76 + n / 5, 45, -75.9 + n / 5, 45.2) for n in range(5)}
    write_dem(folder / "tiles/0.tif", boxes[0], lambda *at: 200 + egm96(*at), "EPSG:4979")
    write_dem(folder / "tiles/1.tif", boxes[1], flat, "EPSG:4326+5773")

    def on_cgvd(lon, lat):
        return 200 + egm96(lon, lat) - cgvd2013(lon, lat)

    write_dem(folder / "tiles/2.tif", boxes[2], on_cgvd, "EPSG:4617+6647")
    with rasterio.open(write_dem(folder / "tiles/3.tif", boxes[3], on_cgvd), "r+") as file:
        file.update_tags(VERTICAL_DATUM="CGVD2013")
    write_dem(folder / "4.tif", boxes[4], on_cgvd, "EPSG:4617+6647")
    rasterio.shutil.copy(folder / "4.tif", folder / "tiles/4.vrt", driver="VRT")
    lon, lat = np.meshgrid(np.arange(-77.0, -73), np.arange(47.0, 43, -1))
    grid = folder / "grids/ca_nrc_CGG2013an83.tif"
    write_geotiff(grid, cgvd2013(lon, lat).astype("f4"), "EPSG:4617", -77.5, 47.5, 1)
    assert codes(run(folder, "tiles", **MOVED)) == []
    assert_heights(folder, flat)


def test_a_files_own_word_stands_and_a_silent_one_is_told(folder):
    assert codes(run(folder, "a.tif", **MOVED)) == ["assumed-vertical-datum"]
    assert_heights(folder, flat)
    write_dem(folder / "a.tif", TOP, flat, "EPSG:4326+5773")
    assert codes(run(folder, ELLIPSOIDAL, **MOVED)) == ["vertical-datums-differ"]
    assert_heights(folder, flat)
    run(folder, {"path": "a.tif", "crs": "EPSG:4979"}, **MOVED)
    assert_heights(folder, lambda lon, lat: 200 - egm96(lon, lat))


def test_naming_the_datum_of_one_silent_file_among_others_moves_it(folder):
    for n, crs in enumerate(["EPSG:4979", "EPSG:4979", "EPSG:4326"]):
        write_dem(folder / f"tiles/{n}.tif", (-76 + n / 5, 45, -75.9 + n / 5, 45.2), flat, crs)
    assert codes(run(folder, "tiles", **MOVED)) == ["assumed-vertical-datum"]
    run(folder, ELLIPSOIDAL | {"path": "tiles"}, **MOVED)
    assert_heights(folder, lambda lon, lat: 200 - egm96(lon, lat))


def test_plain_sea_level_needs_no_grid_and_yields_to_the_recipe(folder):
    write_dted(folder / "dted", -76, 45, flat)
    summary = run(folder, "dted", vertical_datum="CGVD2013", grids="grids")
    assert (summary.warnings, only(summary, "assumed-vertical-datum").severity) == ([], "note")
    run(folder, {"path": "dted", "vertical_datum": "ellipsoid"}, **MOVED)
    assert_heights(folder, lambda lon, lat: 200 - egm96(lon, lat))


def test_unset_nothing_moves_and_sources_known_to_differ_are_told(folder):
    write_dem(folder / "b.tif", BASE, flat, "EPSG:4326+5773")
    assert codes(run(folder, "b.tif", "a.tif")) == []
    summary = run(folder, "b.tif", {"path": "a.tif", "vertical_datum": 6647})
    assert "CGVD2013" in only(summary, "vertical-datums-differ").cause
    told = codes(run(folder, "b.tif", ELLIPSOIDAL, grids="grids"))
    assert told == ["ellipsoidal-heights", "vertical-datums-differ"]
    assert_heights(folder, flat)


def test_a_data_base_brings_its_datum_to_another(folder):
    run(folder, ELLIPSOIDAL, output="old", **MOVED)
    run(folder, {"kind": "database", "path": "old"}, vertical_datum="ellipsoid", grids="grids")
    assert np.abs(stored(folder)[2] - 200).max() <= 1


def test_a_named_data_set_knows_its_own_and_grids_may_be_a_url(folder, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    write_copernicus(folder / "www", 30, [(-76, 45)])
    write_gtx(folder / "www/grids/egm96_15.gtx", egm96)
    write_gtx(folder / "www/grids/egm08_25.gtx", lambda *at: egm96(*at) + 7)
    area = [-75.6, 45.4, -75.5, 45.5]
    with serving(folder / "www") as site:
        source = {"dataset": "copernicus-90", "mirror": site.url}
        run(folder, source, area=area)
        before = stored(folder)[2]
        summary = run(folder, source, area=area, vertical_datum="EGM96", grids=f"{site.url}/grids")
    assert codes(summary) == []
    assert np.abs(stored(folder)[2] - before - 7).max() < 0.01


def test_with_no_grids_key_projs_folders_come_before_its_site(folder, public_grids):
    write_gtx(folder / "proj/egm96_15.gtx", egm96)
    run(folder, ELLIPSOIDAL, vertical_datum="EGM96")
    assert_heights(folder, lambda lon, lat: 200 - egm96(lon, lat))
    (folder / "proj/egm96_15.gtx").unlink()
    posts = np.full((4, 4), -10, "f4")
    write_geotiff(public_grids / "us_nga_egm96_15.tif", posts, "EPSG:4326", -77.5, 47.5, 1)
    run(folder, ELLIPSOIDAL, vertical_datum="EGM96")
    assert_heights(folder, lambda lon, lat: 210)


@pytest.mark.parametrize("mishap", ["absent", "no folder", "no key", "not a grid", "cut", "small"])
def test_a_grid_that_cannot_serve_is_an_error_that_names_it(folder, mishap):
    grid, settings = folder / "grids/egm96_15.gtx", dict(MOVED)
    match mishap:
        case "absent":
            grid.unlink()
        case "no folder":
            settings["grids"] = "elsewhere"
        case "no key":
            del settings["grids"]
        case "not a grid":
            grid.write_text("<html>Sign in</html>" * 10)
        case "cut":
            grid.write_bytes(grid.read_bytes()[:1500])
        case "small":
            write_gtx(grid, egm96, (-80, 42, -75.5, 50))
    with pytest.raises(TerrainError, match="egm96_15") as caught:
        run(folder, ELLIPSOIDAL, **settings)
    assert codes(caught.value) == ["missing-grid"]
    assert not list((folder / "db").glob("N*"))


def test_a_grid_need_not_reach_beyond_the_area(folder):
    write_gtx(folder / "grids/egm96_15.gtx", egm96, (-80, 42, -75.5, 50))
    run(folder, ELLIPSOIDAL | {"exclude": [-75.51, 45, -75, 46]}, **MOVED)
    assert_heights(folder, lambda lon, lat: 200 - egm96(lon, lat))


def test_names_and_codes():
    same = ["CGVD2013", "cgvd 2013", "CGVD2013a", "EPSG:6647", "9245", "epsg:4617+6647"]
    assert set(map(vertical_datum_named, same)) == {"CGVD2013"}
    assert vertical_datum_of(pyproj.CRS(26918).to_3d().to_wkt()) == "ellipsoid"
    assert vertical_datum_of("EPSG:26918") is None
    assert grid_names(vertical_datum_named("EPSG:7839"))[0] == "nz_linz_nzgeoid2016.tif"


def egm96_by_hand(shared, lon, lat):
    posts = np.fromfile(shared / "data/datum/egm96_15.gtx", ">f4", offset=40).reshape(721, 1440)
    return map_coordinates(posts.astype(float), [(lat + 90) * 4, (lon + 180) * 4], order=1)


def test_srtm_raised_by_the_real_geoid_comes_back(tmp_path, shared):
    with rasterio.open(shared / "data/srtm/N44W072.hgt") as file:
        heights = file.read(1, masked=True)
        profile = file.profile | {"driver": "GTiff", "dtype": "float32"}
        lon, lat = file.transform @ np.meshgrid(*(np.arange(n) + 0.5 for n in heights.shape))
    for name, rise_m in (("true.tif", 0), ("a.tif", egm96_by_hand(shared, lon, lat))):
        with rasterio.open(tmp_path / name, "w", **profile) as file:
            file.write((heights + rise_m).filled(profile["nodata"]), 1)
    run(tmp_path, "true.tif")
    before = stored(tmp_path)[2]
    run(tmp_path, ELLIPSOIDAL, vertical_datum="EGM96", grids=shared / "data/datum")
    assert np.nanmax(np.abs(stored(tmp_path)[2] - before)) <= 1
    assert (stored(tmp_path)[2] == before).mean() > 0.99


def test_the_rough_geoid_is_near_the_real_one(shared):
    lon, lat = np.random.default_rng(0).uniform([-170, 30], [-50, 84], (500, 2)).T
    true_m = egm96_by_hand(shared, lon, lat)
    assert np.allclose(
        geoid_heights_m(shared / "data/datum/egm96_15.gtx", lon, lat), true_m, atol=1e-3
    )
    assert np.std(list(map(rough_geoid_m, lat, lon)) - true_m) < 3
    assert rough_geoid_m(48, 2) is None
