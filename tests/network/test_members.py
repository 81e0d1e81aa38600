"""A server's rasters, as members of a VRT or of a STAC catalogue, and their overviews."""

import json

import numpy as np
import pytest
import rasterio

from pipelines.build import build
from pipelines.maintain import convert
from terrain_io import FormatError, open_terrain
from tests.findings import codes
from tests.makers import write_recipe
from tests.rasters.plane import HEIGHTS, vrt, write
from tests.rasters.test_overviews import holed, with_overviews
from tests.rasters.test_vrt import edited


def at_node(folder):
    return open_terrain(folder / "db").lookup_utm(10, 502_500, 5_451_000).elevation_m


@pytest.mark.parametrize("has_etags", [True, False])
def test_a_change_to_a_remote_member_is_seen(site, terrain_apart, tmp_path, has_etags):
    site.has_etags = has_etags
    path = edited(
        vrt(tmp_path / "m.vrt", tmp_path / "a.tif"), '"1">a', f'"0">/vsicurl/{site.url}/a'
    )
    recipe = write_recipe(tmp_path, path, datum="NAD83", output="db")
    for rise_m in (0, 100):
        write(site.folder / "a.tif", HEIGHTS + rise_m)
        # In this process, GDAL would hold the GIL, which our server's threads need.
        assert terrain_apart("build", recipe, "--workers", 1)[0] == 0
        assert at_node(tmp_path) == 800 + rise_m


def from_catalogue(site, folder, properties=None, **asset):
    assets = {"dem": {"href": f"{site.url}/a.tif", "type": "image/tiff", **asset}}
    item = {"type": "Feature", "id": "a", "properties": properties or {}, "assets": assets}
    pages = {
        "/api/": {"links": [{"rel": "search", "href": "search"}]},
        "/api/search": {"type": "FeatureCollection", "features": [item], "links": []},
    }
    site.intercept = lambda request: (
        (page := pages.get(request.path.partition("?")[0])) and (200, {}, json.dumps(page).encode())
    )
    source = {"stac": f"{site.url}/api/", "collection": "dem"}
    return build(write_recipe(folder, source, datum="NAD83", output="db"))


def test_an_items_scale_and_unit_fill_in_for_the_files_and_a_change_rebuilds(site, tmp_path):
    write(site.folder / "a.tif", HEIGHTS * 2)
    for keys, expected_m in (
        ({"raster:bands": [{"scale": 0.5}]}, 800),
        ({"bands": [{"raster:scale": 0.5, "raster:offset": 10}]}, 810),
        ({"unit": "foot"}, round(1600 * 0.3048)),
        ({"properties": {"raster:scale": 0.25}}, 400),
        ({}, 1600),
    ):
        assert codes(from_catalogue(site, tmp_path, **keys)) == []
        assert at_node(tmp_path) == expected_m


def test_an_items_nodata_is_a_void_and_the_files_own_scale_wins(site, tmp_path):
    write(site.folder / "a.tif", np.where(HEIGHTS < 600, 7, HEIGHTS * 2), scales=[0.5])
    summary = from_catalogue(site, tmp_path, bands=[{"nodata": 7, "raster:scale": 0.1}])
    assert codes(summary) == ["unit-conflict"]
    assert at_node(tmp_path) == 800 and summary.lowest_m >= 600


def test_a_remote_overview_is_checked(site, tmp_path):
    path = with_overviews(site.folder / "a.tif", holed(-9999), tiled=True)
    with rasterio.open(path, "r+") as file:
        file.nodata = -9999
    with pytest.raises(FormatError) as in_build:
        build(write_recipe(tmp_path, {"path": f"{site.url}/a.tif", "overview_m": 120}))
    with pytest.raises(FormatError) as in_conversion:
        convert(f"{site.url}/a.tif", tmp_path / "o.tif", overview_m=120, area=[-76, 45, -75, 46])
    assert codes(in_build.value) == codes(in_conversion.value) == ["stale-overview"]
