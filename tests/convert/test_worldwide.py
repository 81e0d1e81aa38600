"""Real cells at the Dead Sea, the Andes, the equator, Greenwich and the antimeridian."""

import numpy as np
import pyproj
import pytest
import rasterio
from scipy.ndimage import map_coordinates

from pipelines.runtime.workers import Workers
from pipelines.store.verify import verify
from terrain_io import open_database
from tests.convert.pages import convert, nodes_of
from tests.makers import build_database, data_files, write_recipe

DEAD_SEA = 31.5, 35.48


@pytest.fixture(scope="module")
def world(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("world")
    return build_database(folder, shared / "data/dted/world", datum="WGS84", elevation_offset=500)


def test_every_cell_is_within_a_rounding_of_pyproj_and_bilinear(shared, world):
    nodes = np.array([(*place, word - 500) for place, word in nodes_of(world).items()])
    lon, lat = np.empty((2, len(nodes)))
    for zone in np.unique(nodes[:, 0]):
        here = nodes[:, 0] == zone
        utm = pyproj.Proj(proj="utm", zone=zone, ellps="WGS84")
        lon[here], lat[here] = utm(500 * nodes[here, 1], 500 * nodes[here, 2], inverse=True)
    paths = sorted((shared / "data/dted/world").glob("*/*.dt0"))
    assert len(paths) == 18
    for path in paths:
        with rasterio.open(path) as cell:
            posts, (column, row) = cell.read(1), np.subtract(~cell.transform @ (lon, lat), 0.5)
        margin = 1e-3  # Neighbouring cells may disagree on the edge itself.
        inside = (column > margin) & (column < posts.shape[1] - 1 - margin)
        inside &= (row > margin) & (row < posts.shape[0] - 1 - margin)
        exact_m = map_coordinates(posts.astype(float), [row[inside], column[inside]], order=1)
        area_km2 = 111.2**2 * np.cos(np.radians(lat[inside].mean()))
        assert inside.sum() > 0.99 * 4 * area_km2, path
        assert abs(nodes[inside, 3] - exact_m).max() < 0.55, path
    assert verify(world, workers=Workers(1)).ok


@pytest.mark.parametrize(
    ("lats", "lons"),
    [
        ((-0.5, 0.5), (-78.5, -78.5)),
        ((51.5, 51.5), (-0.5, 0.5)),
        ((-16.5, -16.5), (179.5, 180.5)),
        ((-32.9, -31.1), (-70.9, -69.1)),
    ],
)
def test_no_hole_at_the_equator_or_a_meridian(world, lats, lons):
    found = open_database(world).lookup(np.linspace(*lats, 2001), np.linspace(*lons, 2001))
    assert np.isfinite(found.elevation_m).all()


def test_the_dead_sea_keeps_its_depth_through_every_format(shared, world, tmp_path):
    lat, lon = DEAD_SEA
    with rasterio.open(shared / "data/dted/world/e035/n31.dt0") as cell:
        ((depth_m,),) = cell.sample([(lon, lat)])
    assert depth_m < -380
    assert open_database(world).lookup(lat, lon).elevation_m == pytest.approx(depth_m)
    convert(world / "NH36", tmp_path / "cells", "dted")
    convert(world / "NH36", tmp_path / "a.tif", to_crs="EPSG:4326")
    for name in ("cells/e035/n31.dt0", "a.tif"):
        with rasterio.open(tmp_path / name) as written:
            assert next(written.sample([(lon, lat)]))[0] == depth_m


def test_without_an_offset_the_loss_is_reported(shared, terrain, tmp_path):
    recipe = write_recipe(tmp_path, shared / "data/dted/world/e035", datum="WGS84")
    assert "were clamped; elevation_offset" in terrain("build", recipe, "--workers", 1).err
    assert open_database(tmp_path / "db").lookup(*DEAD_SEA).elevation_m == 0


def test_nad27_is_refused_abroad(shared, terrain, tmp_path):
    outcome = terrain("convert", shared / "data/dted/world/e035", tmp_path / "db", "--to", "imw")
    assert (outcome.code, "--datum WGS84" in outcome.err) == (1, True)


@pytest.mark.parametrize(("to", "name"), [("geotiff", "tiles"), ("zone", "zones")])
def test_the_world_comes_back(world, tmp_path, to, name):
    convert(world, tmp_path / name, to)
    convert(tmp_path / name, tmp_path / "back", "imw")
    assert data_files(tmp_path / "back") == data_files(world)
