import json

import numpy as np
import pytest
import shapely
from pyogrio import raw
from pyproj import Transformer

from pipelines.describe.info import node_info
from terrain_io import open_database
from terrain_io.exchange.corrections import read_corrections
from terrain_io.support.errors import TerrainError
from tests.findings import codes, findings, only
from tests.handscaled.sheets import write_sheets
from tests.makers import data_files
from tests.mosaic.ground import (
    BASE,
    depth_m,
    flat,
    heights_by_node,
    on_grid,
    read,
    run,
    stored,
    write_dem,
)
from tests.oracles import node_lonlat

HEADER = "lat,lon,elevation_m,surface,action,author,date,reason"
NODE = 18, 920, 10080
LON, LAT = (round(each, 6) for each in node_lonlat(*NODE))
NEAR = f"{LAT + 0.001},{LON - 0.002}"  # 190 m from the node
PIT = (-75.4, 45.2, -75.3, 45.3)
TABLE = {"kind": "correction", "path": "fix.csv"}


@pytest.fixture
def folder(tmp_path):
    write_dem(tmp_path / "base.tif", BASE, flat)
    return tmp_path


def corrected(folder, *rows, header=HEADER, later=(), **settings):
    (folder / "fix.csv").write_text("\n".join([header, *rows]) + "\n")
    return run(folder, "base.tif", TABLE, *later, **settings)


def with_features(folder, *features):
    features = [
        {"type": "Feature", "geometry": shape and shape.__geo_interface__, "properties": fields}
        for shape, fields in features
    ]
    (folder / "fix.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    return run(folder, "base.tif", {"kind": "correction", "path": "fix.geojson"})


def changed(folder):
    return {node: height for node, height in heights_by_node(folder).items() if height != 200}


def test_a_point_changes_its_nearest_node_and_info_tells_of_it(folder, terrain):
    summary = corrected(folder, f'{NEAR},345,marsh,,Zoë Tremblay,2026-03-31,"A spike, =1+1"')
    assert (codes(summary), changed(folder)) == ([], {NODE: 345})
    told = json.loads(terrain("info", folder / "db", "--at", NEAR, "--json").out)
    assert (told["elevation_m"], told["surface"], told["height_source"]) == (
        345,
        "marsh",
        "fix.csv",
    )
    assert told["corrections"] == [
        {
            "file": "fix.csv",
            "place": 2,
            "action": "set",
            "elevation_m": 345,
            "surface": "marsh",
            "author": "Zoë Tremblay",
            "date": "2026-03-31",
            "reason": "A spike, =1+1",
            "replaced_m": 200,
            "replaced_surface": "unknown",
            "replaced_source": "base.tif",
        }
    ]
    text = terrain("info", folder / "db", "--at", NEAR).out
    assert all(fact in text for fact in ("Zoë", "2026-03-31", "A spike", "200 m", "base.tif"))
    assert node_info(folder / "db", "45.9,-75.9").corrections == []


def test_it_survives_a_new_source_and_goes_with_its_row(folder):
    corrected(folder, f"{NEAR},345", f"{NEAR},-5,,add")
    write_dem(folder / "base.tif", BASE, lambda *at: flat(*at) + 1)
    run(folder, "base.tif", TABLE)
    node = node_info(folder / "db", NEAR)
    assert [(c.action, c.replaced_m) for c in node.corrections] == [("set", 201), ("add", 345)]
    assert node.elevation_m == 340
    assert codes(corrected(folder)) == ["empty-table"]
    assert node_info(folder / "db", NEAR).elevation_m == 201
    assert node_info(f"{folder}/db@1", NEAR).corrections[0].replaced_m == 200


def test_polygons_set_add_and_void_in_order(folder):
    hole, lake = (-75.37, 45.23, -75.33, 45.27), (-75.8, 45.6, -75.7, 45.7)
    summary = with_features(
        folder,
        (shapely.box(*PIT), {"elevation_m": -30, "action": "Add", "date": "2026-01-02"}),
        (shapely.box(*hole), {"action": "void"}),
        (shapely.box(*lake), {"elevation_m": 150, "surface": 3}),
    )
    lon, lat, heights = stored(folder)
    assert not (depth_m(lon, lat, hole) > 1).any()
    expected = np.select([depth_m(lon, lat, box) > 0 for box in (PIT, lake)], [170, 150], 200)
    assert np.array_equal(heights, expected)
    assert (codes(summary), summary.voids > 40) == ([], True)
    assert summary.coded_nodes == (heights == 150).sum()
    first, second = node_info(folder / "db", "45.25,-75.35").corrections
    assert (first.date, second.place, second.replaced_m) == ("2026-01-02", "feature 2", 170)


def test_a_correction_on_a_files_edge_is_in_both_files(tmp_path, terrain):
    write_dem(tmp_path / "base.tif", (-78.3, 43.8, -77.7, 44.2), flat)
    rows = [f"{43.9 + n / 250},-77.9,{300 + n}" for n in range(50)]
    summary = corrected(tmp_path, *rows[::2], "44.1,-78.002,360", "44.15,-77.9985,370")
    assert (codes(summary), len(changed(tmp_path))) == ([], 27)
    assert terrain("verify", tmp_path / "db").code == 0


@pytest.mark.parametrize(
    ("rows", "why"),
    [
        ([f"{NEAR},200.2"], "already"),
        ([f"{NEAR},0,,add"], "already"),
        ([f"{NEAR},300", f"{NEAR},400"], "later"),
        (["47,-75,5,,add"], "no height"),
        (["47,-75,,,void"], "no height"),
    ],
)
def test_one_that_changes_nothing_is_told(folder, rows, why):
    for _ in range(2):  # The second build computes nothing.
        summary = corrected(folder, *rows)
        found = only(summary, "unused-correction")
        assert (found.path, found.place, why in found.cause) == ("fix.csv", 2, True)
        assert len(summary.findings) == 1


@pytest.mark.parametrize("cells", ["656", "-12", "400,,add"])
def test_feet_or_a_forgotten_action_is_told(folder, cells):
    assert only(corrected(folder, f"{NEAR},{cells}"), "unlikely-correction").place == 2


def test_a_mended_spike_is_likely(folder):
    def spiked(lon, lat):
        return np.where((abs(lon - LON) < 0.004) & (abs(lat - LAT) < 0.003), 900.0, 200.0)

    write_dem(folder / "base.tif", BASE, spiked)
    assert "unlikely-correction" not in codes(corrected(folder, f"{NEAR},200"))
    assert node_info(folder / "db", NEAR).corrections[0].replaced_m > 400


def test_other_headings_keep_the_record_and_a_second_height_is_named(tmp_path):
    header = "lat,lon,elevation_m,new elevation (m),Corrected by,Date corrected,reasn,id"
    (tmp_path / "fix.csv").write_text(f"{header}\n{NEAR},1,2,Zoe,2026-03-31,A pit,7")
    read = read_corrections(tmp_path / "fix.csv")
    ((found, _),) = read.corrections
    assert (found.author, found.date, found.reason) == ("Zoe", "2026-03-31", "A pit")
    assert codes(read) == ["assumed-column"] * 3 + ["assumed-heights"]


@pytest.mark.parametrize("axes", ["x,y", "Easting (m),Northing (m)"])
def test_a_tables_x_and_y_are_in_the_sources_crs(tmp_path, axes):
    x, y = Transformer.from_crs(4326, 32618, always_xy=True).transform(LON, LAT)
    (tmp_path / "fix.csv").write_text(f"{axes},elevation_m\n{x},{y},245")
    read = read_corrections(tmp_path / "fix.csv", "EPSG:32618")
    assert shapely.get_coordinates(read.corrections[0][1])[0] == pytest.approx((LON, LAT))
    assert codes(read) == []
    (tmp_path / "fix.csv").write_text(f"lat,lon,elevation_m\n{NEAR},245")
    assert codes(read_corrections(tmp_path / "fix.csv", "EPSG:4267")) == ["assumed-crs"]


def test_other_ways_to_change_nothing(folder):
    assert only(corrected(folder, f"{NEAR},300", f"{NEAR},300"), "unused-correction").place == 3
    hidden = corrected(folder, f"{NEAR},300", later=["base.tif"])
    assert "later" in only(hidden, "unused-correction").cause
    assert node_info(folder / "db", NEAR).corrections == []
    outside = corrected(folder, f"{NEAR},300", area=PIT)
    assert "area" in only(outside, "unused-correction").cause
    speck = shapely.Point(LON + 0.003, LAT + 0.002).buffer(0.0005)
    between = with_features(folder, (speck, {"elevation_m": 9}))
    assert "no node" in only(between, "unused-correction").cause
    assert codes(corrected(folder, "47,-75,300")).count("stray-correction") == 1


@pytest.mark.parametrize(
    "text",
    [
        f"\ufeffLatitude;Longitude;Elevation (m);Auteur\r\n{LAT};{LON};345,2;Zoe\r\n".replace(
            ".", ","
        ),
        f"Corrections of 2026\n\nlon\tlat\televation_ft\tAuthor\n{LON}\t{LAT}\t1132\tZoe\n",
        "zone,easting,northing,datum,elevation_m,author\n18,460000,5040000,NAD27,345,Zoe\n",
        f'WKT,elevation_m,author\n"POINT ({LON} {LAT})",345,Zoe\n',
        f"lat,lon,elevation,action,author\n{LAT},{LON},+145 m, ADD ,Zoe\n",
    ],
)
def test_tables_as_people_save_them(folder, text):
    (folder / "fix.csv").write_bytes(text.encode())
    assert (codes(run(folder, "base.tif", TABLE)), changed(folder)) == ([], {NODE: 345})
    assert node_info(folder / "db", NEAR).corrections[0].author == "Zoe"


@pytest.mark.parametrize(("name", "told"), [("fix.gpkg", []), ("fix.shp", ["assumed-unit"])])
@pytest.mark.filterwarnings("ignore:Normalized/laundered")
def test_vector_files_in_any_crs(folder, name, told):
    point = shapely.Point(Transformer.from_crs(4326, 3979, always_xy=True).transform(LON, LAT))
    fields = {"elevation_m": np.array([345.0]), "DATE": np.array(["2026-03-31"], "datetime64[D]")}
    (folder / "fixes").mkdir()
    values = shapely.to_wkb([point]), list(fields.values()), list(fields)
    raw.write(folder / "fixes" / name, *values, geometry_type="Point", crs="EPSG:3979")
    summary = run(folder, "base.tif", {"kind": "correction", "path": "fixes"})
    assert (codes(summary), changed(folder)) == (told, {NODE: 345})
    assert node_info(folder / "db", NEAR).corrections[0].date == "2026-03-31"


@pytest.mark.parametrize("date", ["2026/03/31", "2026-03-31 00:00:00", "46112"])
def test_dates_and_names_as_spreadsheets_leave_them(tmp_path, date):
    (tmp_path / "fix.csv").write_text(f'{HEADER}\n{NEAR},1,,,"\x1b[32mZoe\nB",{date}')
    ((found, _),) = read_corrections(tmp_path / "fix.csv").corrections
    assert (found.author, found.date) == ("Zoe B", "2026-03-31")


def test_every_bad_row_is_listed_and_nothing_changes(folder):
    corrected(folder, f"{NEAR},345")
    before = data_files(folder / "db")
    rows = [
        ",,345",
        *(
            f"{NEAR},{rest}"
            for rest in ("", "3o0", "5,,void", ",,add", "5,,raise", "5,lava", "-9999")
        ),
    ]
    with pytest.raises(TerrainError) as caught:
        corrected(folder, *rows)
    assert [each.place for each in findings(caught.value) if each.place] == list(range(2, 10))
    assert data_files(folder / "db") == before


@pytest.mark.parametrize(
    ("header", "row", "code"),
    [
        ("lat,lon,elevation_m,acton", f"{NEAR},5,add", "bad-header"),
        ("lat,lon,elevation_m,type", f"{NEAR},5,Add", "bad-header"),
        ("lat,lon,elevation_m,action,acton", f"{NEAR},5,,add", "bad-header"),
        ("lat,lon,elevation_m", f"{NEAR},+5", "bad-row"),
        ("lat,lon,elevaton_m,surface", f"{NEAR},5,3", "bad-header"),
        ("lat,lon,author", f"{NEAR},Zoe", "no-heights-field"),
        (HEADER, f"{LAT},{-LON},5", "bad-place"),
    ],
)
def test_a_slip_that_would_give_a_wrong_height_is_refused(folder, header, row, code):
    with pytest.raises(TerrainError) as caught:
        corrected(folder, row, header=header)
    assert codes(caught.value) == [code]


@pytest.mark.parametrize("shape", [shapely.LineString([(LON, LAT), (-75, 45)]), None])
def test_no_feature_is_passed_over(folder, shape):
    fields = {"elevation_m": 5}
    with pytest.raises(TerrainError) as caught:
        with_features(folder, (shapely.box(*PIT), fields), (shape, fields))
    assert "bad-row" in codes(caught.value)


def test_on_a_finer_grid_a_point_is_one_post_and_a_polygon_keeps_its_shape(folder):
    wkt = f'"{shapely.box(*PIT).wkt}"'
    corrected(folder, f"{NEAR},,345", f",,{wkt},150", header="lat,lon,wkt,elevation_m")
    lon, lat, heights = read(*on_grid(folder, (-75.6, 45.15, -75.25, 45.6)))
    ((y, x),) = np.argwhere(heights == 345)
    assert (lat[y, x], lon[y, x]) == pytest.approx((LAT + 0.001, LON - 0.002), abs=0.0007)
    assert np.array_equal(heights == 150, depth_m(lon, lat, PIT) > 0)


@pytest.mark.parametrize("row", ["900,,set", "-70,,add"])
def test_over_sheets_a_finer_grid_follows_the_mended_node(tmp_path, row):
    write_sheets(tmp_path / "sheets", "41H-13")
    (tmp_path / "fix.csv").write_text(f"{HEADER}\n45.87,-81.75,{row}\n")
    run(tmp_path, {"kind": "nsline", "path": "sheets", "shift_m": 25}, TABLE)
    lon, lat, heights = read(*on_grid(tmp_path, (-81.77, 45.86, -81.73, 45.88), "EPSG:32617", 50))
    assert np.abs(heights - open_database(tmp_path / "db").lookup(lat, lon).elevation_m).max() < 0.6
