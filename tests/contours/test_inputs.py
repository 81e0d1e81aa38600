"""Contours as agencies and drawing offices hand them over."""

import shutil
import sqlite3
import tarfile
import zipfile
from contextlib import closing

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from pyogrio import raw

from pipelines.contours import grid_contours
from terrain_io.exchange.contours import read_contours
from terrain_io.exchange.vectors import read_outline
from terrain_io.support.errors import TerrainError
from tests.contours.terrains import CRS, SOUTH, WEST
from tests.findings import only

LEVELS = np.array([100.0, 120, 140])
FEET, US_FEET = LEVELS * 0.3048, LEVELS * 1200 / 3937
COMPOUND = f"{CRS}+6360"


def line(number, z=None):
    ends = [(WEST + 500 * number, SOUTH + y, *([] if z is None else [z])) for y in (0, 1000)]
    return shapely.LineString(ends)


def save(path, columns=None, shapes=None, crs=CRS, **options):
    columns = {"elev": LEVELS} if columns is None else columns
    shapes = shapes or [line(number) for number in range(3)]
    values = [np.array(v, object if isinstance(v[-1], str) else None) for v in columns.values()]
    kind = shapes[0].geom_type + " Z" * shapes[0].has_z
    path.parent.mkdir(exist_ok=True)
    raw.write(
        path, shapely.to_wkb(shapes), values, [*columns], crs=crs, geometry_type=kind, **options
    )
    return path


@pytest.mark.parametrize(
    ("name", "columns", "crs", "expected_m"),
    [
        ("a.gpkg", {"elev": LEVELS}, COMPOUND, US_FEET),
        ("a.shp", {"elev": LEVELS}, COMPOUND, US_FEET),
        ("a.gpkg", {"elev": LEVELS}, f"{CRS}+5715", -LEVELS),  # This CRS is of depths.
        ("a.shp", {"ELEV_FT": LEVELS}, CRS, FEET),
        ("a.gpkg", {"Elevation (ft)": LEVELS}, CRS, FEET),
        ("a.gpkg", {"elev_m": LEVELS}, COMPOUND, LEVELS),
        ("a.gpkg", {"ContourElevation": LEVELS, "ContourUnits": [1, 1, 1]}, CRS, FEET),
        ("a.shp", {"ContourEle": LEVELS, "ContourUni": [2, 2, 2]}, CRS, LEVELS),
        ("a.gpkg", {"elev": LEVELS, "units": ["Feet", "m", "pieds"]}, CRS, [30.48, 120, 42.672]),
        ("a.gpkg", {"elev": LEVELS, "z_unit": [None, "ft", "ft"]}, CRS, FEET),
        ("a.gpkg", {"elev": LEVELS, "unit": ["granite"] * 3}, CRS, LEVELS),
    ],
)
def test_a_stated_unit_is_honoured(tmp_path, name, columns, crs, expected_m):
    contours = read_contours(save(tmp_path / name, columns, crs=crs))
    assert contours.heights_m == pytest.approx(expected_m, abs=1e-9)
    assert not pyproj.CRS(contours.crs).is_compound


@pytest.mark.parametrize("zunits", ["FEET", "3.280839895"])
def test_an_old_projection_file_states_the_unit(tmp_path, zunits):
    path = save(tmp_path / "a.shp")
    text = f"Projection UTM\nZone 18\nDatum NAD83\nZunits {zunits}\nUnits METERS\nParameters\n"
    path.with_suffix(".prj").write_text(text)
    assert read_contours(path).heights_m == pytest.approx(FEET)


def test_a_sloping_line_with_a_null_vertex_is_no_contour(tmp_path):
    ridge = shapely.LineString([(WEST, SOUTH + y, z) for y, z in enumerate([105, -9999, 135])])
    path = save(tmp_path / "a.gpkg", {}, [line(1, 100), line(2, 120), ridge])
    contours = read_contours(path)
    assert contours.heights_m.tolist() == [100, 120]
    assert contours.spots[:, 2].tolist() == [105, 135]


def test_lines_in_an_outline_are_reported(tmp_path):
    square = shapely.box(WEST, SOUTH, WEST + 1000, SOUTH + 1000)
    outline = save(tmp_path / "outline.gpkg", {}, [square])
    save(outline, {}, [line(0)], layer="road")
    dem = grid_contours(save(tmp_path / "a.gpkg"), tmp_path / "a.tif", 100, outline=outline)
    assert "1 line" in only(dem, "left-out-features").cause


def test_the_users_unit_wins_with_a_warning(tmp_path):
    contours = read_contours(save(tmp_path / "a.gpkg", crs=COMPOUND), unit="m")
    assert contours.heights_m == pytest.approx(LEVELS)
    assert "the vertical CRS" in str(only(contours, "unit-conflict"))


def test_an_unknown_unit_is_refused(tmp_path):
    with pytest.raises(TerrainError, match="feature 1: the field elev_unit names no unit"):
        read_contours(save(tmp_path / "a.gpkg", {"elev": LEVELS, "elev_unit": [7, 7, 7]}))


def test_the_interval_follows_the_unit_and_the_dem_is_in_metres(tmp_path):
    path = save(tmp_path / "a.gpkg", crs=COMPOUND)
    dem = grid_contours(path, tmp_path / "dem.tif", 100, interval=20)
    assert dem.interval_m == pytest.approx(20 * 1200 / 3937)
    with rasterio.open(tmp_path / "dem.tif") as file:
        assert file.crs.to_string() == CRS


def test_files_in_different_units_are_each_converted(tmp_path):
    (tmp_path / "spots.csv").write_text("x,y,height (ft)\n1,2,1000\n3,4,N/A\n")
    contours = read_contours([save(tmp_path / "a.shp"), tmp_path / "spots.csv"])
    assert contours.spots.tolist() == [[1, 2, 304.8]]
    assert "1 of 2" in str(only(contours, "left-out-features"))
    assert "a.shp in m (assumed); spots.csv in ft" in str(only(contours, "mixed-units"))


def test_the_field_and_layer_that_were_guessed_are_named(terrain, tmp_path):
    path = save(tmp_path / "a.gpkg", {"elevation": [0, 0, 0], "contour": LEVELS}, layer="relief")
    save(path, {"height": [3, 6, 9]}, layer="fences")
    outcome = terrain("grid", path, "--resolution", 100, "-o", tmp_path / "dem.tif")
    assert "a.gpkg, layer relief: contour, in m (assumed)" in outcome.out
    assert "from contour, not elevation" in outcome.err
    assert "no heights: fences" in outcome.err


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson", "a.fgb", "a.csv"])
def test_an_unknown_layer_is_an_error(tmp_path, name):
    (tmp_path / "a.csv").write_text("lon,lat,elevation\n1,2,3\n")
    path = tmp_path / name if name == "a.csv" else save(tmp_path / name)
    assert read_contours(path, layer="A").read_from
    with pytest.raises(TerrainError, match=r"has no layer 'roads'\. Name one of a"):
        read_contours(path, layer="roads")


@pytest.mark.parametrize("kind", [float, int])
def test_text_in_a_shapefiles_numbers_is_not_zero(tmp_path, kind):
    table = save(tmp_path / "a.shp", {"elev": LEVELS.astype(kind)}).with_suffix(".dbf")
    table.write_bytes(table.read_bytes().replace(b"120", b"N/A"))
    with pytest.raises(TerrainError, match=r"elev 'N/A.*is not a number"):
        read_contours(tmp_path / "a.shp")


def test_text_in_a_geopackages_numbers_is_not_zero(tmp_path):
    path = save(tmp_path / "a.gpkg", layer_options={"SPATIAL_INDEX": "NO"})
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE a SET elev = 'unknown' WHERE fid = 2")
    with pytest.raises(TerrainError, match="elev 'unknown' is not a number"):
        read_contours(path)


def test_a_shapefile_that_is_cut_short_is_refused(tmp_path):
    path = save(tmp_path / "a.shp")
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(TerrainError, match="cut short"):
        read_contours(path)


def drawing(path, *entities, units=1):
    def stroke(layer, x, z):
        return f"0 LINE 8 {layer} 10 {x} 20 0 30 {z} 11 {x} 21 9 31 {z}"

    words = [
        f"0 SECTION 2 HEADER 9 $INSUNITS 70 {units} 0 ENDSEC",
        f"0 SECTION 2 BLOCKS 0 BLOCK 2 TREE 10 0 20 0 30 0 {stroke(0, 0, 0)} 0 ENDBLK 0 ENDSEC",
        "0 SECTION 2 ENTITIES",
        *(each if isinstance(each, str) else stroke(*each) for each in entities),
        "0 ENDSEC 0 EOF",
    ]
    path.write_text("\n".join(" ".join(words).split()) + "\n")
    return path


@pytest.mark.parametrize(("units", "unit_m"), [(1, 1), (6, 1), (2, 0.3048)])
def test_only_a_drawings_ground_is_read(tmp_path, units, unit_m):
    path = drawing(
        tmp_path / "a.dxf",
        *[("TOPO", z, z) for z in (0, 10, 20)],
        ("FRAME", 50, 0),
        "0 TEXT 8 TOPO 10 1 20 1 30 7 40 2 1 20",
        "0 INSERT 8 TOPO 2 TREE 10 2 20 2 30 33",
        "0 POINT 8 SPOTS 10 3 20 3 30 25",
        "0 POINT 8 SPOTS 10 4 20 4 30 0",
        units=units,
    )
    contours = read_contours(path, crs=CRS)
    assert contours.heights_m == pytest.approx(np.array([0, 10, 20]) * unit_m)
    assert contours.spots.tolist() == [[3, 3, 25 * unit_m]]
    assert "on layers FRAME, SPOTS" in contours.warnings[1]
    assert len(read_contours(path, crs=CRS, layer="topo").spots) == 0


def test_a_flat_drawing_has_no_heights(tmp_path):
    with pytest.raises(TerrainError, match="off height 0"):
        read_contours(drawing(tmp_path / "a.dxf", ("A", 1, 0), ("A", 2, 0)), crs=CRS)


def test_a_drawings_level_is_not_a_height(tmp_path):
    shapes = [line(number, z) for number, z in enumerate(LEVELS)]
    columns = {"Level": [5, 5, 6], "Entity": ["Line"] * 3, "Elevation": [1, 1, 1]}
    assert read_contours(save(tmp_path / "a.shp", columns, shapes)).heights_m.tolist() == [*LEVELS]
    raw.write(
        tmp_path / "a.dgn",
        shapely.to_wkb(shapes),
        [],
        [],
        geometry_type="LineString Z",
        crs=CRS,
        dataset_options={"3D": "YES", "ORIGIN": f"{WEST},{SOUTH},0"},
    )
    assert read_contours(tmp_path / "a.dgn", crs=CRS).heights_m == pytest.approx(LEVELS, abs=0.1)


def zipped(path, folder, prefix=""):
    with zipfile.ZipFile(path, "w") as archive:
        for file in sorted(each for each in folder.rglob("*") if each.is_file()):
            archive.writestr(f"{prefix}{file.relative_to(folder)}", file.read_bytes())
            archive.writestr(f"__MACOSX/._{file.name}", b"\0\5\26\7")
    return path


@pytest.mark.parametrize("prefix", ["", "maps/2020/", "maps\\", "../"])
@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.gdb", "a.geojson"])
def test_a_zip_reads_as_its_contents(tmp_path, name, prefix):
    save(tmp_path / "in" / name, **({"driver": "OpenFileGDB"} if name == "a.gdb" else {}))
    path = zipped(tmp_path / "map.ZIP", tmp_path / "in", prefix)
    assert read_contours(path).heights_m.tolist() == [*LEVELS]


def test_archives_of_several_files_and_other_kinds(tmp_path):
    save(tmp_path / "in/a.shp")
    save(tmp_path / "in/b.shp", {"elev": LEVELS + 60})
    save(tmp_path / "in/shore.shp", {"id": [1]}, [shapely.box(0, 0, 3, 4)])
    path = zipped(tmp_path / "map.zip", tmp_path / "in")
    with tarfile.open(tmp_path / "map.tar.gz", "w:gz") as tar:
        tar.add(tmp_path / "in", "in")
    for each in (path, tmp_path / "map.tar.gz", tmp_path / "in"):
        assert read_contours(each).heights_m.tolist() == [*range(100, 220, 20)]
    assert read_contours(path, layer="b").heights_m.tolist() == [160, 180, 200]
    assert read_outline(path, CRS).area == 12

    save(tmp_path / "k/doc.kml", {}, [line(n, z) for n, z in enumerate(LEVELS)], driver="KML")
    kmz = zipped(tmp_path / "map.kmz", tmp_path / "k")
    assert read_contours(kmz).heights_m.tolist() == [*LEVELS]


def test_only_a_damaged_archive_is_called_damaged(tmp_path):
    save(tmp_path / "in/a.shp").with_suffix(".shx").unlink()
    path = zipped(tmp_path / "map.zip", tmp_path / "in")
    with pytest.raises(TerrainError, match=r"map.zip.a.shp: has no a.shx"):
        read_contours(path)
    (tmp_path / "in/a.shp").unlink()
    with pytest.raises(TerrainError, match="holds no vector file"):
        read_contours(zipped(path, tmp_path / "in"))
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(TerrainError, match="damaged archive"):
        read_contours(path)


def test_a_build_reads_zips_and_refuses_a_wholly_bad_folder(terrain, tmp_path):
    save(tmp_path / "in/a.shp")
    for folder in ("good", "bad"):
        (tmp_path / folder).mkdir()
    zipped(tmp_path / "good/map.zip", tmp_path / "in")
    for name in ("x.gpkg", "y.gpkg"):
        (tmp_path / "bad" / name).write_text("lost")

    def build(on_error):
        recipe = tmp_path / "recipe.toml"
        source = '[[source]]\nkind = "contours"\npath = ["good", "bad"]'
        recipe.write_text(f'output = "db"\ndatum = "NAD83"\n{on_error}\n{source}')
        return terrain("build", recipe, "--workers", 1)

    assert all(name in build("").err for name in ("x.gpkg", "y.gpkg"))
    assert "holds no good vector file" in build('on_error = "skip"').err
    shutil.copy(tmp_path / "good/map.zip", tmp_path / "bad")
    outcome = build('on_error = "skip"')
    assert (outcome.code, "read from a.shp: elev, in m" in outcome.err) == (0, True)
