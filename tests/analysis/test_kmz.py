"""KMZ files, read back by GDAL."""

import zipfile
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
import shapely
from pyogrio import raw

from pipelines.analysis import profile, viewshed, write_kmz
from pipelines.analysis.viewsheds import COLOURS
from tests.analysis.grounds import CENTRE, EFFECTIVE_RADIUS_M, analytic, away, rows_of, typed
from tests.makers import write_geotiff


def assert_drawn_in_place(path, found):
    lat, lon = (each.ravel() for each in found.grid.post_latlon())
    with rasterio.open(path) as file:
        pixels, lon = file.read(), (lon - file.bounds.left) % 360 + file.bounds.left
        rows, columns = rasterio.transform.rowcol(file.transform, lon, lat)
    drawn, classes = pixels[:, rows, columns].T, found.visibility.ravel()
    assert {0, 1, 255} <= set(classes.tolist())
    assert ((drawn[:, 3] == 0) == (classes == 255)).all()
    for kind, colour in COLOURS.items():
        assert (drawn[classes == kind, :3] == colour).all()


def test_a_viewshed_lies_where_its_cells_do(terrain, four_files, tmp_path):
    options = "--height", 200, "--range-km", 20, "-o", tmp_path / "v.kmz"
    assert terrain("viewshed", four_files, "48.5,-77.45", *options).code == 0
    found = viewshed(four_files, "48.5,-77.45", height_m=200, range_km=20)
    assert_drawn_in_place(tmp_path / "v.kmz", found)
    assert terrain("viewshed", four_files, "48.5,-77.45", *options).code == 1


def test_a_viewshed_across_the_antimeridian(tmp_path):
    heights_m = np.random.default_rng(0).uniform(0, 90, (60, 60))
    dem = write_geotiff(tmp_path / "a.tif", heights_m, "EPSG:32660", 690_000, 5_780_000, 500)
    found = viewshed(dem, "52,179.99", height_m=90, range_km=10)
    write_kmz(found, tmp_path / "v.kmz")
    assert_drawn_in_place(tmp_path / "v.kmz", found)


def test_a_path_is_its_sight_line_and_reads_back(terrain, tmp_path):
    plain = analytic(tmp_path / "a.tif", lambda x, y: 100, 500, 50).path
    ends = f"{typed(CENTRE)},{typed(away(90, 20_000))}"
    (tmp_path / "p.csv").write_text(f"name,lat1,lon1,lat2,lon2,height\nA & <b>,{ends},30")
    options = "--summary", "--format", "csv"
    first = terrain(
        "profile", plain, "--paths", tmp_path / "p.csv", *options, "--kmz", tmp_path / "p.kmz"
    )
    _, _, (line,), (names,) = raw.read(tmp_path / "p.kmz", layer="Paths", columns=["Name"])
    vertices = shapely.get_coordinates(shapely.from_wkb(line), include_z=True)
    assert vertices[0] == pytest.approx([-75, 45, 130]) and names[0] == "A & <b>"
    assert vertices[:, 2].min() == pytest.approx(130 - 1e8 / 2 / EFFECTIVE_RADIUS_M, abs=0.01)
    again = terrain("profile", plain, "--paths", tmp_path / "p.kmz", *options)
    for name in ("tx_height_m", "tx_site_elevation_m", "worst_clearance_m"):
        assert rows_of(again.out)[0][name] == rows_of(first.out)[0][name]


def test_a_path_with_an_unknown_end_claims_no_height(four_files, tmp_path):
    write_kmz(profile(four_files, "48.4,-77.4", "48.6,-77.4"), tmp_path / "p.kmz")
    meta, _, _, values = raw.read(tmp_path / "p.kmz", layer="Paths")
    assert dict(zip(meta["fields"], values, strict=True))["altitudeMode"][0] != "absolute"


def test_masts_keep_their_tables_names_as_text(terrain, four_files, tmp_path):
    (tmp_path / "s.csv").write_text("Site,lat,lon\nR&D <i>,48.5,-77.45\n,48.4,-77.45")
    options = "--points", tmp_path / "s.csv", "--range-km", 3, "-o", tmp_path / "v.kmz"
    assert terrain("viewshed", four_files, *options).code == 0
    with zipfile.ZipFile(tmp_path / "v.kmz") as archive:
        root = ElementTree.fromstring(archive.read("doc.kml"))
    names = [each.text for each in root.findall(".//{*}Placemark/{*}name")]
    assert names == ["R&D <i>, 10 m", "48.40000,-77.45000, 10 m"]
    assert root.findtext(".//{*}BalloonStyle/{*}text") == "<b>R&amp;D &lt;i&gt;, 10 m</b>"
