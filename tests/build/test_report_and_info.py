import base64
import io
import json
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

from tests.makers import build_database, write_dted, write_geotiff, write_recipe
from tests.oracles import stored_nodes
from tests.reader_1992 import Reader1992

NASTY = "<img src=x onerror=alert(1)>&amp;"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data + "|"


@pytest.fixture
def folder(tmp_path):
    """Two cells that disagree, one with a hole and a pit, under a patch with surface codes."""
    write_dted(tmp_path / NASTY, -76, 45, lambda lon, lat: 100)
    write_dted(
        tmp_path / NASTY,
        -75,
        45,
        lambda lon, lat: np.select([lat > 45.9, lat < 45.1], [-32767, -9], 130),
    )
    patch = np.array([np.full((10, 10), 700), np.full((10, 10), 3)], "int16")
    write_geotiff(tmp_path / "patch.tif", patch, "EPSG:26718", 449_750, 5_030_250, 500)
    return build_database(tmp_path, NASTY, "patch.tif")


def test_the_json_report_counts_what_is_in_the_files(folder):
    report = json.loads((folder / "report/terrain-build.json").read_text())
    ((_, _, _, heights, _),) = stored_nodes(folder)
    assert [(s["heights"], s["codes"]) for s in report["sources"]] == [
        (heights.size - 100, 0),
        (100, 100),
    ]
    assert report["voids"] == pytest.approx(77.7 * 11.1 * 4, rel=0.06)
    assert report["clamped"] == pytest.approx((heights == 0).sum(), rel=0.01)
    assert (report["worst_seams"][0]["worst_m"], report["written"]) == (109, ["NL18"])


def test_the_page_is_self_contained_and_names_stay_text(folder):
    page = Page(folder / "report/terrain-build.html")
    assert f"{NASTY}/w076/n45.dt0" in page.text
    assert not {"img", "script", "link"} & {tag for tag, _ in page.tags}
    link, differences = [
        value for _, given in page.tags for key, value in given.items() if key in ("src", "href")
    ]
    assert differences.startswith("data:image/png;base64,")
    pixels = np.array(
        Image.open(io.BytesIO(base64.b64decode(link.removeprefix("data:image/png;base64,"))))
    )
    assert 0.6 < (pixels[..., 3] > 0).mean() < 0.95


def test_the_report_tells_what_changed(terrain, folder):
    terrain("build", write_recipe(folder.parent, NASTY))
    assert "NL18|written|patch.tif was removed" in Page(folder / "report/terrain-build.html").text


@pytest.mark.parametrize(
    ("place", "height", "source", "surface_source"),
    [
        ("45.5,-75.2", 100, f"{NASTY}/w076/n45.dt0", None),
        ("18 451 5029", 700, "patch.tif", "patch.tif"),
        ("45.95,-74.5", None, f"{NASTY}/w075/n45.dt0", None),
        ("47,-74.5", None, None, None),
    ],
)
def test_info_tells_which_file_gave_a_node_its_value(
    terrain, folder, place, height, source, surface_source
):
    node = json.loads(terrain("info", folder, "--at", place, "--json").out)
    assert (node["elevation_m"], node["height_source"], node["surface_source"]) == (
        height,
        source,
        surface_source,
    )


def test_an_altered_file_has_no_recorded_source(terrain, folder):
    (folder / "NL18").write_bytes((folder / "NL18").read_bytes()[:-2] + b"ab")
    assert "not recorded" in terrain("info", folder, "--at", "45.5,-75.2").out


def test_info_describes_and_says_when_it_assumes(terrain, folder):
    described = json.loads(terrain("info", folder, "--json").out)
    ((_, _, _, heights, _),) = stored_nodes(folder)
    assert (described["nodes"], described["lowest_m"], described["highest_m"]) == (
        heights.size,
        0,
        700,
    )
    assert described["surface_nodes"] == {"fresh_water": 100}
    assert "assumed" not in terrain("info", folder).out
    (folder / "terrain.json").unlink()
    assert "NAD27 (assumed" in terrain("info", folder).out


def test_dump_shows_the_record_that_the_reader_of_1992_finds(terrain, folder):
    record, x0, y0 = Reader1992(folder).record(18, 902, 10058)
    words = np.frombuffer(record, ">u2").reshape(32, 16)[::-1]
    page = json.loads(terrain("dump", folder, "--at", "18 451 5029", "--json").out)
    assert (page["heights_m"], page["surface"]) == (
        (words % 8192).tolist(),
        (words // 8192).tolist(),
    )
    assert (page["eastings_km"][0], page["northings_km"][-1], page["page"]) == (
        x0 / 2,
        y0 / 2,
        1043,
    )
    shown = terrain("dump", folder, "--page", 1043).out
    assert shown == terrain("dump", folder / "NL18", "--record", page["record"]).out
    assert "   700   700" in shown
    assert "record 7," in terrain("dump", folder).out
    assert terrain("dump", folder, "--page", 5).code == 1
