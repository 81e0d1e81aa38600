import json
from dataclasses import replace

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from pyogrio import raw

from terrain_io import open_database
from terrain_io.exchange.contours import read_contours, write_contours
from terrain_io.exchange.dem import Dem
from terrain_io.geo.crs import reproject
from terrain_io.support.errors import TerrainError
from tests.contours.terrains import CRS, SOUTH, WEST, contours_of, dome, height_at, slope

LINE, OTHER = "LINESTRING (0 0, 10 0)", "LINESTRING (0 5, 10 5)"


def geojson(path, *features, crs=CRS, encoding="utf-8"):
    """Each feature is its WKT and its properties."""
    collection = {
        "type": "FeatureCollection",
        "crs": {"type": "name", "properties": {"name": crs}},
        "features": [
            {
                "type": "Feature",
                "geometry": wkt and shapely.from_wkt(wkt).__geo_interface__,
                "properties": properties,
            }
            for wkt, properties in features
        ],
    }
    path.write_text(json.dumps(collection), encoding=encoding)
    return path


def save(path, contours, **options):
    shapes = shapely.to_wkb([shapely.linestrings(line) for line in contours.lines])
    options = {"crs": contours.crs, "geometry_type": "LineString"} | options
    raw.write(path, shapes, [contours.heights_m], ["ELEV"], **options)
    return path


def read_dem(path):
    with rasterio.open(path) as file:
        assert (file.dtypes, np.isnan(file.nodata)) == (("float32",), True)
        return Dem(file.read(1), file.transform, file.crs.to_string())


@pytest.mark.parametrize("name", ["lines.gpkg", "lines.geojson"])
def test_lines_and_their_attributes_are_written_and_read_back(tmp_path, name):
    contours = contours_of(slope)
    contours.heights_m[2] = np.nan
    how = [f"é {number}" for number in range(len(contours.lines))]
    write_contours(contours, tmp_path / name, {"how": how})
    again = read_contours(tmp_path / name)
    assert again.crs == CRS
    np.testing.assert_array_equal(again.heights_m, contours.heights_m)
    np.testing.assert_allclose(np.vstack(again.lines), np.vstack(contours.lines), atol=1e-6, rtol=0)
    assert list(raw.read(tmp_path / name, columns=["how"])[3][0]) == how


def test_geojson_in_a_crs_without_a_code_keeps_its_place(tmp_path):
    own = replace(contours_of(slope), crs="+proj=tmerc +lon_0=-74.3 +x_0=400000 +datum=WGS84")
    write_contours(own, tmp_path / "lines.geojson")
    again = read_contours(tmp_path / "lines.geojson").to_crs(own.crs)
    np.testing.assert_allclose(again.lines[0], own.lines[0], atol=0.01, rtol=0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_kind_of_shape_finds_its_place(tmp_path, encoding):
    path = geojson(
        tmp_path / "map.geojson",
        ("MULTILINESTRING ((0 0, 1 1), (2 2, 3 3))", {"Elev": 100}),
        (LINE, {"Elev": None}),
        (LINE, {"Elev": -9999}),
        (LINE, {"Elev": " 1 200 "}),
        (None, {"Elev": 5}),
        ("GEOMETRYCOLLECTION (MULTIPOINT (4 5), LINESTRING (0 0, 1 1))", {"Elev": 0}),
        ("POLYGON ((0 0, 2 0, 2 2, 0 0))", {"Elev": 50}),
        encoding=encoding,
    )
    contours = read_contours(path, "ELEV", unit="ft")
    np.testing.assert_allclose(contours.heights_m, [30.48, 30.48, np.nan, np.nan, 365.76, 0])
    assert contours.spots.tolist() == [[4, 5, 0]]
    assert [(lake.shore.area, lake.level_m) for lake in contours.lakes] == [(2, 15.24)]


def test_heights_come_from_z_when_no_field_has_them(tmp_path):
    level, climbing = "LINESTRING Z (0 0 7, 1 1 7)", "LINESTRING Z (0 1 8, 1 2 9)"
    contours = read_contours(geojson(tmp_path / "z.geojson", (level, {"id": 1}), (climbing, {})))
    assert contours.heights_m.tolist() == [7]
    assert contours.spots.tolist() == [[0, 1, 8], [1, 2, 9]]


def test_a_file_whose_shapes_are_all_missing_is_refused(tmp_path):
    with pytest.raises(TerrainError, match="holds no readable shapes"):
        read_contours(geojson(tmp_path / "bare.geojson", (None, {"elevation": 5})))


def test_polygons_alone_are_contours(tmp_path):
    ring = "POLYGON ((0 0, 2 0, 2 2, 0 0))", {"elevation": 50}
    contours = read_contours(geojson(tmp_path / "rings.geojson", ring))
    assert (contours.heights_m.tolist(), len(contours.lines[0]), contours.lakes) == ([50], 4, ())


def test_layers_are_merged_or_chosen(tmp_path):
    path = save(tmp_path / "map.gpkg", contours_of(slope, 60), layer="index")
    save(path, contours_of(slope, 70), layer="other")
    assert read_contours(path).heights_m.tolist() == [120, 180, 240, 140, 210]
    assert read_contours(path, layer="other").heights_m.tolist() == [140, 210]
    with pytest.raises(TerrainError, match="Name one of index, other"):
        read_contours(path, layer="roads")


@pytest.mark.parametrize(
    ("properties", "words"),
    [
        ({"name": "a", "kind": 2}, "has no field of heights. Name one of kind, name"),
        ({"elevation": "high"}, "feature 1: elevation 'high' is not a number"),
        ({"elevation": 14_000}, "feature 1: a height of 14000 m is not on the earth.*--unit ft"),
    ],
)
def test_bad_heights_are_named(tmp_path, properties, words):
    with pytest.raises(TerrainError, match=f"bad.geojson: {words}"):
        read_contours(geojson(tmp_path / "bad.geojson", (LINE, properties), (OTHER, properties)))


@pytest.mark.parametrize("name", ["a.geojson", "a.gpkg", "a.shp", "a.csv"])
@pytest.mark.parametrize("content", [None, b"", b'{"type": "Feature', bytes(range(256))])
def test_a_missing_or_damaged_file_is_one_clear_error(terrain, tmp_path, name, content):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    outcome = terrain("grid", tmp_path / name, "--resolution", 25, "-o", tmp_path / "dem.tif")
    assert (outcome.code, name in outcome.err) == (1, True)
    assert not (tmp_path / "dem.tif").exists()


@pytest.mark.parametrize(
    ("crs", "gridded_in"),
    [
        (CRS, CRS),
        ("EPSG:4269", CRS),
        ("EPSG:4267", "EPSG:26718"),
        ("EPSG:3857", "EPSG:32618"),
        ("EPSG:2261", "EPSG:2261"),  # This CRS is in US feet.
    ],
)
def test_any_crs_gives_cells_of_true_size_in_the_right_place(terrain, tmp_path, crs, gridded_in):
    path, output = save(tmp_path / "map.shp", contours_of(slope).to_crs(crs)), tmp_path / "dem.tif"
    outcome = terrain("grid", path, "--field", "elev", "--resolution", 25, "-o", output)
    assert outcome.code == 0
    assert ("not in metres" in outcome.err) == (crs == "EPSG:2261")
    dem = read_dem(output)
    assert dem.crs == gridded_in
    x, y = reproject(*dem.transform @ (np.array([60.5, 61.5]), np.full(2, 60.5)), dem.crs, CRS)
    assert np.hypot(np.diff(x), np.diff(y)) == pytest.approx(25, abs=0.1)
    assert dem.heights_m[60, 60:62] == pytest.approx(slope(x - WEST, y - SOUTH), abs=0.4)


def test_a_file_without_a_crs_needs_one(terrain, tmp_path):
    path = save(tmp_path / "map.shp", contours_of(slope))
    path.with_suffix(".prj").unlink()
    command = "grid", path, "--resolution", 50, "-o", tmp_path / "dem.tif"
    assert "Name it with --crs" in terrain(*command).err
    assert "is no place in its CRS" in terrain(*command, "--crs", "EPSG:4326").err
    assert terrain(*command, "--crs", CRS).code == 0
    assert pyogrio.read_info(path)["crs"] is None


def test_spots_outline_and_track_check_from_the_command_line(terrain, tmp_path):
    lines = save(tmp_path / "map.gpkg", contours_of(dome))
    spots = tmp_path / "spots.csv"
    spots.write_text(f"Easting;Northing;Height\n{WEST + 1512},5;{SOUTH + 1512},5;218,5\n")
    square = shapely.box(WEST + 500, SOUTH + 500, WEST + 2500, SOUTH + 2500)
    outline = geojson(tmp_path / "outline.geojson", (square.wkt, {}))
    dem, check = tmp_path / "dem.tif", tmp_path / "check.tif"
    command = "grid", lines, spots, "--resolution", 25, "--outline", outline, "-o", dem
    outcome = terrain(*command, "--track-check", check)
    assert (outcome.code, outcome.err) == (0, "")
    assert "80 by 80, 100.0% known" in outcome.out
    assert height_at(read_dem(dem), 1512, 1512) == pytest.approx(218.5, abs=0.1)
    assert np.nanmax(np.abs(read_dem(check).heights_m)) == 0

    assert "--overwrite" in terrain(*command).err
    assert terrain(*command, "--overwrite").code == 0
    assert terrain(*command, "--overwrite", "--track-check", dem).code == 2
    assert terrain("grid", lines, "--resolution", 25, "-o", lines, "--overwrite").code == 2


def test_a_build_samples_the_surface_and_sees_a_changed_table(terrain, tmp_path):
    contours = contours_of(slope, 10)
    (tmp_path / "maps").mkdir()
    shapefile = save(tmp_path / "maps/sheet.shp", contours)
    recipe = tmp_path / "recipe.toml"
    recipe.write_text(
        'output = "db"\ndatum = "NAD83"\n[[source]]\nkind = "contours"\npath = "maps"'
    )
    x, y = np.array([1000, 1500, 2000]), np.array([500, 1500, 2500])
    lon, lat = reproject(WEST + x, SOUTH + y, CRS, "EPSG:4326")

    for lift_m in (0, 100):
        save(shapefile, replace(contours, heights_m=contours.heights_m + lift_m))
        assert terrain("build", recipe, "--workers", 1).code == 0
        found = open_database(tmp_path / "db").lookup(lat=lat, lon=lon)
        assert found.elevation_m == pytest.approx(slope(x, y) + lift_m, abs=0.01)
