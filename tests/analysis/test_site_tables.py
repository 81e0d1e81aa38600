"""Tables of sites and paths, as people and programs write them."""

import json
import zipfile

import openpyxl
import pytest

from terrain_io.support.errors import TerrainError
from terrain_io.typed.sites import read_paths, read_points
from tests.analysis.grounds import rows_of
from tests.findings import only

SITE = pytest.approx((45.31, -75.51), abs=1e-6)  # 45 18 36 N, 75 30 36 W
ENDS = "45.3,-75.5,45.4,-75.4"
KML = """<?xml version="1.0" encoding="UTF-8"?><kml xmlns="http://www.opengis.net/kml/2.2">
<Folder><Placemark><name>Lévis</name><LookAt><latitude>1</latitude></LookAt><ExtendedData>
<Data name="Latitude"><value>9</value></Data></ExtendedData>
<Point><coordinates> -75.51, 45.31,0 </coordinates></Point></Placemark>
<Placemark><name>L</name><LineString><gx:drawOrder>1</gx:drawOrder>
<altitudeMode>relativeToGround</altitudeMode>
<coordinates>-75.51,45.31,30 -75.4,45.4,20</coordinates></LineString></Placemark></Folder></kml>"""
GPX = """<gpx><wpt lat="45.31" lon="-75.51"><name>Lévis</name></wpt><rte><name>L</name>
<rtept lat="45.31" lon="-75.51"/><rtept lat="45.4" lon="-75.4"/></rte></gpx>"""
SHAPES = {
    "Lévis": ("Point", [-75.51, 45.31]),
    "L": ("LineString", [[-75.51, 45.31], [-75.4, 45.4]]),
}
FEATURES = [
    {"properties": {"name": name}, "geometry": {"type": kind, "coordinates": at}}
    for name, (kind, at) in SHAPES.items()
]


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "table").write_text(text + "\n", encoding="utf-8")
        return tmp_path / "table"

    return save


@pytest.mark.parametrize(
    "text",
    [
        "Site,Site Latitude,Site Longitude\nA,45.31,-75.51",
        "Nom;Latitude nord;Longitude ouest\nA;45,31;75,51",
        "Latitude (N),Longitude (°W)\n45.31,75.51",
        "Latitude (N),Longitude (W)\n45.31,-75.51",
        "Latitude (°N),Longitude (°E)\n45.31,-75.51",
        "Latitude (N/S),Longitude (E/W)\n45.31 N,75.51 W",
        "Latitude (degrés décimaux),Longitude (degrés décimaux)\n45.31,-75.51",
        "LAT_NEW,LONG_NEW,long_name\n45.31,-75.51,x",
        "decimalLatitude,decimalLongitude\n45.31,-75.51",
        "lat,lon,direction,band\n45.31,-75.51,N,S",
        "lat,lon,min\n45.31,-75.51,3",
        "Site coordinates\n\nname,lat,lon\nStart,45.31,-75.51",
        "Latitude and longitude of sites\nname;lat;lon\nA;45,31;-75,51",
        "```\nname,lat,lon\nA,45.31,-75.51\n```",
        "POINT_X,POINT_Y\n-75.51,45.31",
        "Tx Latitude,Tx Longitude\n45.31,-75.51",
        "lat,N/S,lon,E/O\n45.31,N,75.51,O",
        "lat,hem,lon,hem\n45.31,North,75.51,West",
        "latd,latm,lats,latNS,longd,longm,longs,longEW\n45,18,36,N,75,30,36,W",
        "LAT_DD,LAT_MM,LAT_SS,LON_DD,LON_MM,LON_SS\n45,18,36,-75,30,36",
        "lat_degrees|lat_minutes|lat_seconds|lat_direction|long_degrees|long_minutes|long_seconds"
        "|long_direction\n45|18|36.0|N|75|30|36.0|W",
        "Lat,Min,Sec,Long W,Min,Sec\n45,18,36,75,30,36",
        "Lat °,Lat ',Lat \",Lon °,Lon ',Lon \"\n45,18,36,-75,30,36",
        "Lat deg;Lat min;Lon deg;Lon min\n45;18,6;-75;30,6",
        "Site,Latitude,,,Longitude,,\n,Deg,Min,Sec,Deg,Min,Sec\nA,45,18,36,-75,30,36",
        "Site,Latitude,,,Longitude,,\n,D,M,S,D,M,S\nA,45,18,36,-75,30,36",
        "Latitude,,,,Longitude,,,\n45,18,36,N,75,30,36,W",
        "lat,lon,lat_deg,lat_min,lon_deg,lon_min\n45.31,-75.51,45,18,-75,30",
        "LATITUDE,LONGITUDE\n451836,-0753036",
        "Lat (DDMMSS),Long W (DDDMMSS)\n451836,753036",
        "Lat (DD.MMSS),Long (DD.MMSS)\n45.1836,-75.3036",
        "Lat (DDMM.MM),Lon (DDDMM.MM),EW\n4518.60,07530.60,W",
        "Lat (DMS),Lon (DMS)\n45°18'36\"N,75°30'36\"W",
        'Coordonnées\n"45.31,-75.51"',
    ],
)
def test_one_site_in_many_headings(saved, text):
    (place,) = read_points(saved(text)).places
    assert (place.lat, place.lon) == SITE


def test_zero_degrees_keeps_its_sign(saved):
    text = "lat_d,lat_m,lat_s,lon_d,lon_m,lon_s\n-0,30,0,0,-6,0\n0,30,,-0,0,36"
    found = [(place.lat, place.lon) for place in read_points(saved(text)).places]
    assert found == [(-0.5, -0.1), (0.5, -0.01)]


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("Fuseau,Est (pi),Nord (pi)\n18,1500000,16500000", "place\n18 457200 5029200"),
        ("UTM Zone,X (m),Y (m)\n18,457200,5029200", "place\n18 457200 5029200"),
        ("zone,hemisphere,UTM_E,UTM_N\n18,S,457200,5029200", "place\n18S 457200 5029200"),
        ("zone,easting_km,northing_m\n18,457.2,5029200", "place\n18 457200 5029200"),
        ("Lat (NAD27),Lon (NAD27)\n45,-75", "lat,lon,datum\n45,-75,NAD27"),
    ],
)
def test_headings_give_units_and_datums(saved, text, same):
    assert read_points(saved(text)).places == read_points(saved(same)).places


@pytest.mark.parametrize(
    "text",
    [
        "lat,lon,EW\n45,-75,E",
        "lat,lat_min,lon,lon_min\n45,61,-75,0",
        "lat,lat_min,lon,lon_min\n45,1,75,-30",
        "lat,lon\n456136,-753036",
        '<!DOCTYPE kml [<!ENTITY a "b">]><kml>&a;</kml>',
        "<kml><Placemark>",
        "<kml/>",
        '{"features": [1]}',
    ],
)
def test_what_is_unsound_is_refused(saved, text):
    with pytest.raises(TerrainError):
        read_points(saved(text))


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("tx_antenna_height_ft,RX_ANT_HT,Freq (GHz)", "100,20,5.8"),
        ("tx height',rx height (m),Freq (GHz)", "100,20,5.8"),
        ("Hauteur de l'antenne A (pi),Hauteur d'antenne B (m),Fréquence (kHz)", "100,20,5800000"),
        ("Tx height above ground level [ft],rxheight,Transmit frequency [MHz]", "100,20,5800"),
        ("height1,height2,frequency", "100 ft,20m,5.8 GHz"),
        ("tx_height,tx_height_unit,rx_agl,freq,freq_unit", "100,feet,20,5.8,GHz"),
        ("Tx tower height,Tx antenna (ft),Tx height AMSL,Rx mast,GHz", "9,100,9,20,5.8"),
    ],
)
def test_heights_and_frequencies_come_in_metres_and_megahertz(saved, header, cells):
    (row,) = read_paths(saved(f"Lat A,Long A,Lat B,Long B,{header}\n{ENDS},{cells}"))
    assert row.link == {"tx_height_m": 30.48, "rx_height_m": 20, "frequency_mhz": 5800}


def test_guesses_and_unused_columns_are_said(saved):
    said = []
    header = "lat,lon,lat,lon,Hauteur (pi),Tx elevation,Mid latitude,Lower freq,Tx antenna gain"
    (row,) = read_paths(saved(f"{header}\n{ENDS},100,1,2,3,4"), warn=said.append)
    assert (row.end.lat, row.link) == (45.4, {"tx_height_m": 30.48, "rx_height_m": 30.48})
    words = ("repeated heading", "Hauteur", "Tx elevation", "Mid latitude", "Lower freq", "gain")
    assert [word in " ".join(map(str, said)) for word in words] == [True] * 5 + [False]


@pytest.mark.parametrize("text", [KML, "kmz", GPX, json.dumps({"features": FEATURES})])
def test_placemarks_are_points_and_paths(saved, text):
    path = saved(text)
    if text == "kmz":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("doc.kml", KML)
    points, (row,) = read_points(path), read_paths(path)
    assert [(place.lat, place.lon) for place in (*points.places, row.start)] == [SITE] * 2
    assert (points.others[0], row.name, row.end.lon) == (("name", ["Lévis"]), "L", -75.4)
    assert row.link == ({"tx_height_m": 30, "rx_height_m": 20} if text in (KML, "kmz") else {})
    assert "1 of" in str(only(points, "left-out-features"))


def test_a_workbook_with_merged_headings(terrain, shore, tmp_path):
    book = openpyxl.Workbook()
    book.create_sheet("Notes", 0)
    for row in (["Latitude", None, "Longitude ouest"], ["deg", "min"] * 2, [45, 18.6, 75, 30.6]):
        book["Sheet"].append(row)
    book.save(tmp_path / "s.xlsx")
    run = terrain("elev", shore, "--points", tmp_path / "s.xlsx", "--format", "csv")
    assert [(row["lat"], row["lon"]) for row in rows_of(run.out)] == [("45.31", "-75.51")]
    assert "sheet 'Sheet'" in run.err


@pytest.mark.parametrize(
    "text",
    [
        "name,lat,lon,datum\n=A,45.31,-75.51,NAD27",
        "name,zone,easting,northing,datum\n=A,18,460000,5020000,NAD27",
        "name,Lat (NAD27),Long W (NAD27)\n=A,45.31,75.51",
        "name,x,y\n=A,-75.51,45.31",
    ],
)
def test_our_own_points_read_back(terrain, shore, saved, text):
    first = terrain("elev", shore, "--points", saved(text), "--format", "csv").out
    again = terrain("elev", shore, "--points", saved(first), "--format", "json")
    (before,), (after,) = rows_of(first), json.loads(again.out)
    assert (after["lat"], after["lon"]) == (float(before["lat"]), float(before["lon"]))
    assert (after["name"], after.get("datum", "WGS84"), again.err) == ("=A", "WGS84", "")


def test_our_own_paths_read_back(terrain, shore, saved):
    options = "--summary", "--format", "csv"
    text = f"name,lat1,lon1,lat2,lon2,tx_height_ft,GHz\n-A,{ENDS},100,2"
    first = terrain("profile", shore, "--paths", saved(text), *options).out
    again = terrain("profile", shore, "--paths", saved(first), *options)
    assert (again.out, again.err, rows_of(first)[0]["tx_height_m"]) == (first, "", "30.48")
