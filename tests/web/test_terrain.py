"""The terrain's server, as the page uses it."""

import io
import itertools
import json
import math

import numpy as np
import pytest
import rasterio
from PIL import Image, ImageColor

from flows.web.terrain_app import terrain_app
from pipelines.analysis import viewsheds
from pipelines.analysis.viewsheds import COLOURS, Visibility
from pipelines.workbench.terrain.question import Question
from tests.makers import build_database, hills, write_dted, write_geotiff
from tests.web.releases import two_releases

SITE, FAR_END, IN_THE_VOID = "45.5,-75.5", "45.6,-75.2", "45.5,-74.5"


@pytest.fixture
def served(served_database):
    return served_database


def image_of(reply):
    return np.asarray(Image.open(io.BytesIO(reply.content)))


def southward(lat):
    return (1 - math.log(math.tan(math.radians(45 + lat / 2))) / math.pi) / 2


def map_pixel(served, layer, zoom, lat, lon, **query):
    x, column = divmod(int((lon + 180) / 360 * 256 * 2**zoom), 256)
    y, row = divmod(int(southward(lat) * 256 * 2**zoom), 256)
    return image_of(served.get(f"tiles/{layer}/{zoom}/{x}/{y}.png", **query))[row, column]


def test_the_pointer_gives_the_height_and_its_source(served):
    point = served.get("point", at="45 30 N 75 30 W").json()
    assert point["elevation_m"] == pytest.approx(hills(-75.5, 45.5), abs=10)
    assert point["sources"] == {"file": "NL18", "height": "cells/w076/n45.dt0", "surface": None}
    for nowhere, why in [(IN_THE_VOID, "in a void"), ("10,10", "is outside the data")]:
        point = served.get("point", at=nowhere).json()
        assert point["elevation_m"] is None
        assert why in point["warning"]


def test_a_seam_is_a_warning_with_a_place(served):
    (seam,) = [each for each in served.get("terrain").json()["warnings"] if each["lat"]]
    assert seam["lon"] == -75
    assert "differ by 40 m" in seam["text"]


def test_a_void_is_clear_in_the_relief_and_untinted_in_the_coverage(served):
    assert map_pixel(served, "relief", 8, 45.5, -75.5)[3] == 255
    assert map_pixel(served, "surface", 8, 45.5, -74.5)[3] == 0
    assert map_pixel(served, "coverage", 8, 45.5, -75.5)[1] > 0
    assert map_pixel(served, "coverage", 8, 45.5, -74.5)[1] == 0


def test_a_dems_contours_lie_at_their_heights(tmp_path, serve_terrain):
    lon = -76 + (np.arange(200) + 0.5) / 200
    ramp_m = np.tile((lon + 76) * 1000, (200, 1))
    path = write_geotiff(tmp_path / "ramp.tif", ramp_m, "EPSG:4326", -76, 46, 1 / 200)
    served = serve_terrain(path)
    for height_m, is_inked in [(300, True), (325, False), (350, False), (500, True)]:
        ink = map_pixel(served, "contours", 10, 45.5, -76 + height_m / 1000, interval=100)[3]
        assert (ink > 0) == is_inked
    view = {"west": -76, "south": 45, "east": -75, "north": 46}
    near, far = (served.get(f"interval/{zoom}", **view).json()["interval_m"] for zoom in (11, 7))
    assert near < far
    assert served.get("point", at=SITE).json()["sources"] == {"height": "ramp.tif"}


def test_downloads_are_what_the_commands_give(served, database, terrain, tmp_path):
    asked = {"at": SITE, "to": FAR_END, "height": 30, "target_height": 5, "k": 1, "range_km": 12}
    options = "--height", 30, "--k", 1
    for form, name in [("csv", "profile.csv"), ("pfl", "profile.pfl")]:
        given = terrain(
            "profile", database, SITE, FAR_END, *options, "--rx-height", 5, "--format", form
        )
        assert served.get(f"answers/profile/{name}", **asked).text == given.out
    options += "--range-km", 12
    given = terrain("horizon", database, SITE, *options, "--format", "csv")
    assert served.get("answers/horizon/horizon.csv", **asked).text == given.out
    terrain("viewshed", database, SITE, *options, "--target-height", 5, "-o", tmp_path / "seen.tif")
    download = served.get("answers/viewshed/viewshed.tif", **asked).content
    assert download == (tmp_path / "seen.tif").read_bytes()


def test_the_viewshed_is_drawn_where_its_geotiff_has_it(served):
    asked = {"at": SITE, "height": 200, "range_km": 20}
    west, south, east, north = served.get("answers/viewshed", **asked).json()["overlay"]
    overlay = image_of(served.get("answers/viewshed/overlay.png", **asked))
    content = served.get("answers/viewshed/viewshed.tif", **asked).content
    seen = set()
    with rasterio.MemoryFile(content).open() as file:
        for row, column in np.random.default_rng(1).integers(20, 60, (25, 2)):
            x, y = file.xy(row, column)
            point = served.get("point", at=f"18 {x:.0f} {y:.0f}").json()
            down = (southward(point["lat"]) - southward(north)) / (
                southward(south) - southward(north)
            )
            across = (point["lon"] - west) / (east - west)
            kind = Visibility(file.read(1)[row, column])
            assert (
                tuple(overlay[int(down * len(overlay)), int(across * len(overlay))][:3])
                == COLOURS[kind]
            )
            seen.add(kind)
    assert seen == {Visibility.VISIBLE, Visibility.HIDDEN}


@pytest.mark.parametrize(
    ("path", "query", "words"),
    [
        ("point", {"at": "Ottawa"}, "Write it like"),
        ("answers/profile", {"at": SITE, "to": SITE}, "same place"),
        ("answers/profile", {"at": SITE, "to": FAR_END, "height": "tall"}, "height: "),
        ("answers/profile/profile.pfl", {"at": SITE, "to": "45.5,-74.2"}, "cannot mark a void"),
        ("answers/profile/terrain.json", {"at": SITE, "to": FAR_END}, "has no"),
        ("answers/horizon", {"at": IN_THE_VOID}, "no height"),
        ("answers/horizon", {"at": SITE, "k": "0"}, "k"),
        ("answers/viewshed", {"at": SITE, "range_km": "1e9"}, "range"),
        ("answers/oblique", {"at": SITE, "azimuth": "inf"}, "azimuth"),
        ("tiles/relief/99/0/0.png", {}, "zoom"),
    ],
)
def test_bad_input_is_explained(served, path, query, words):
    reply = served.client.get(f"/api/{path}", params=query)
    assert reply.status_code == 400
    assert words in reply.json()["error"]


def test_a_rebuild_is_picked_up_with_its_separate_areas(tmp_path, serve_terrain):
    write_dted(tmp_path / "cells", -76, 45, lambda lon, lat: 100)
    served = serve_terrain(build_database(tmp_path, "cells"))
    assert served.get("point", at=SITE).json()["elevation_m"] == 100
    write_dted(tmp_path / "cells", -76, 45, lambda lon, lat: 250)
    write_dted(tmp_path / "cells", -120, 50)
    build_database(tmp_path, "cells")
    assert served.get("point", at=SITE).json()["elevation_m"] == 250
    names = {region["name"] for region in served.get("terrain").json()["regions"]}
    assert names == {"45.5° N, 75.5° W", "50.5° N, 119.5° W"}


def test_a_terrain_across_the_antimeridian_is_one_area(tmp_path, serve_terrain):
    for west in (179, -180):
        write_dted(tmp_path / "cells", west, -17)
    served = serve_terrain(build_database(tmp_path, "cells", datum="WGS84"))
    (region,) = served.get("terrain").json()["regions"]
    assert region["bounds"] == pytest.approx([179, -17, 181, -16], abs=0.02)
    assert [map_pixel(served, "relief", 8, -16.5, lon)[3] for lon in (179.5, -179.5)] == [255, 255]
    track = served.get("answers/profile", at="-16.5,179.9", to="-16.5,-179.9").json()["track"]
    assert track[-1] == pytest.approx([-16.5, 180.1])


def test_haat_and_site_heights_are_the_commands(served, database, terrain):
    asked = {"at": SITE, "to": FAR_END, "height": 30, "site_elevation": 700, "range_km": 9}
    options = "--height", 30, "--site-elevation", 700, "--format", "csv"
    for tool, more in [("haat", []), ("horizon", ["--range-km", 9]), ("profile", [FAR_END])]:
        given = terrain(tool, database, SITE, *options, *more)
        assert served.get(f"answers/{tool}/{tool}.csv", **asked).text == given.out


def test_a_dem_is_served_with_its_corrections(serve, tmp_path):
    heights_m = np.full((20, 20), 300.0)
    heights_m[:, 10:] = 77
    path = write_geotiff(tmp_path / "a.tif", heights_m, "EPSG:4326", -76, 46, 0.05)
    served = serve(terrain_app(path, None, None, "127.0.0.1", nodata=77))
    found = [served.get("point", at=at).json()["elevation_m"] for at in ("45.5,-75.8", FAR_END)]
    assert found == [300, None]


def refusal(served, path, **query):
    reply = served.client.get(f"/api/{path}", params=query)
    assert reply.status_code == 400
    (finding,) = reply.json()["findings"]
    return finding


@pytest.mark.parametrize(
    ("box", "typed", "value"),
    [
        ("height", "30 m", 30),
        ("height", " 30m AGL ", 30),
        ("height", "10,5", 10.5),
        ("height", "1e2", 100),
        ("target_height", "3 ft", 0.9144),
        ("site_elevation", "1\u00a0200,5 m asl", 1200.5),
        ("site_elevation", "\u221220 metres", -20),
        ("frequency", "2,4GHz", 2400),
        ("range_km", "800 m", 0.8),
        ("azimuth", "22,5°", 22.5),
        ("k", "1,5", 1.5),
    ],
)
def test_a_box_is_read_as_people_type_it(box, typed, value):
    assert getattr(Question(at=SITE, **{box: typed}), box) == value


def test_a_refusal_names_its_field_and_no_command_option(served, monkeypatch):
    monkeypatch.setattr(viewsheds, "MAX_CELLS", 100)
    slips = {
        "height": ["1,200", "30 m asl", "30 masl", "30 MHz", "nan"],
        "target_height": ["-4"],
        "target_elevation": ["20000", "700 m agl"],
        "frequency": ["0", "450 m"],
        "k": ["4:3"],
        "elevation": ["100"],
        "radials": ["8,5", "0"],
        "range_km": ["20 miles", "20"],  # A range of 20 km has too many cells.
    }
    for box, texts in slips.items():
        for text in texts:
            finding = refusal(served, "answers/viewshed", at=SITE, **{box: text})
            assert (finding["place"], "--" in finding["remedy"]) == (box, False)
    void = refusal(served, "answers/profile/profile.pfl", at=SITE, to="45.5,-74.2")
    assert (void["code"], "--" in void["remedy"]) == ("partial-coverage", False)


def test_sg3_is_made_for_a_short_path_and_warns_without_a_frequency(served, database, terrain):
    ends = {"at": SITE, "to": "45.509,-75.5"}  # 1 km
    for more, options, places in [
        ({}, [], ["frequency"]),
        ({"frequency": 98}, ["--frequency", 98], []),
    ]:
        reply = served.get("answers/profile/profile-sg3.csv", **ends, **more)
        given = terrain("profile", database, *ends.values(), "--format", "sg3", *options)
        assert reply.text == given.out
        assert [each["place"] for each in json.loads(reply.headers["findings"])] == places


def test_no_answer_is_given_for_data_that_has_been_replaced(tmp_path, serve_terrain):
    write_dted(tmp_path / "cells", -76, 45, lambda lon, lat: 100)
    served = serve_terrain(build_database(tmp_path, "cells"))
    asked = {"at": SITE, "to": FAR_END, "stamp": served.get("terrain").json()["stamp"]}
    build_database(tmp_path, "cells")  # This build changes nothing.
    assert served.get("state").json()["stamp"] == asked["stamp"]
    assert serve_terrain(tmp_path / "db").get("point", **asked).json()["elevation_m"] == 100
    write_dted(tmp_path / "cells", -76, 45, lambda lon, lat: 250)
    build_database(tmp_path, "cells")
    for path in ("point", "answers/profile", "answers/haat/haat.csv", "tiles/relief/0/0/0.png"):
        assert refusal(served, path, **asked)["code"] == "changed-input"


def test_a_dem_that_is_written_again_is_noticed(tmp_path, serve_terrain):
    def write(height_m):
        heights_m = np.full((20, 20), height_m)
        return write_geotiff(tmp_path / "a.tif", heights_m, "EPSG:4326", -76, 46, 0.05)

    served = serve_terrain(write(300.0))
    stamp = served.get("state").json()["stamp"]
    write(400.0)
    assert refusal(served, "point", at=SITE, stamp=stamp)["code"] == "changed-input"
    assert served.get("point", at=SITE).json()["elevation_m"] == 400
    assert refusal(served, "reports/published")["code"] == "missing-file"


def test_any_release_is_served_as_the_commands_read_it(tmp_path, serve_terrain, terrain):
    database = two_releases(tmp_path)
    served = serve_terrain(f"{database}@1")
    described = served.get("terrain").json()
    assert (described["release"], described["has_report"]) == ("1", False)
    assert [each["number"] for each in described["releases"]] == [1, 2]
    ends = {"at": SITE, "to": FAR_END}
    for release, name in [("", "@1"), ("2", "@2"), ("latest", "")]:
        given = terrain("profile", f"{database}{name}", *ends.values(), "--format", "csv")
        assert served.get("answers/profile/profile.csv", release=release, **ends).text == given.out
    point = served.get("point", at=SITE, release="latest", since=1).json()
    assert (point["elevation_m"], point["earlier"]["elevation_m"]) == (130, 100)
    assert refusal(served, "terrain", release=3)["code"] == "no-release"
    assert refusal(served, "terrain", release="first")["code"] == "bad-usage"

    stamps = {each: served.get("state", release=each).json()["stamp"] for each in ("2", "latest")}
    assert terrain("rollback", database, 1, "--reason", "a void").code == 0
    assert served.get("point", at=SITE, release=2, stamp=stamps["2"]).json()["elevation_m"] == 130
    assert served.get("state", release="latest").json()["stamp"] != stamps["latest"]
    described = served.get("terrain", release="latest").json()
    assert (described["releases"][-1]["reason"], described["has_report"]) == ("a void", False)


def test_the_changes_since_a_release_are_drawn_where_they_are(tmp_path, serve_terrain):
    served = serve_terrain(two_releases(tmp_path))
    colours = served.get("changes", since=1).json()["colours"]
    raised, lost = (ImageColor.getcolor(colours[name], "RGBA") for name in ("20 to 99 m", "lost"))

    def drawn(zoom, lat, lon):
        return tuple(map_pixel(served, "changes", zoom, lat, lon, since=1))

    assert [drawn(12, 45.5, lon) for lon in (-75.5, -75.44, -74.5)] == [raised, (0, 0, 0, 0), lost]
    # At zoom 4 a pixel is 0.06 by 0.09 degrees, which is larger than the raised patch.
    around = itertools.product((45.44, 45.5, 45.56), (-75.59, -75.5, -75.41))
    assert raised in {drawn(4, lat, lon) for lat, lon in around}
    assert served.get("changes", since=2).json()["largest"] == []
