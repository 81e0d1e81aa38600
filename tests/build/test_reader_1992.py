"""What we build, as a program of 1992 would read it."""

import numpy as np
import pyproj
import pytest

from terrain_io import Window, open_database
from tests.makers import build_database, write_dted, write_geotiff
from tests.oracles import assert_exact, errors_against, node_lonlat, stored_nodes
from tests.reader_1992 import UNKNOWN, Reader1992


@pytest.fixture(scope="module")
def corner(tmp_path_factory):
    """Four cells round 48 N, 78 W, where two zones and two bands meet."""
    folder = tmp_path_factory.mktemp("corner")
    cells = [write_dted(folder / "dted", west, south) for west in (-79, -78) for south in (47, 48)]
    return build_database(folder, "dted"), cells


def test_files_have_the_size_name_and_index_of_the_report(corner):
    paths = sorted(corner[0].glob("N*"))
    assert [path.name for path in paths] == ["NL17", "NL18", "NM17", "NM18"]
    for path in paths:
        data = path.read_bytes()
        slots = np.frombuffer(data[:6144], ">u2")
        assert data[:4] == path.name.encode()
        assert len(data) == 1024 * int(slots[3071])
        assert [n for n in slots[2:3071] if n] == list(range(7, slots[3071] + 1))


def test_heights_are_bilinear_at_the_nodes(corner):
    assert_exact(errors_against(*corner), at_least=130_000)


def test_the_reader_gets_the_right_word_at_every_node(tmp_path):
    rng = np.random.default_rng(1)
    heights, codes = rng.integers(0, 8191, (140, 90)), rng.integers(0, 8, (140, 90))
    heights[rng.random(heights.shape) < 0.05] = UNKNOWN
    x0, y1 = 960, 10700  # It crosses the central meridian, and from band L to M.
    bands = np.array([heights, codes], "int16")
    write_geotiff(
        tmp_path / "a.tif", bands, "EPSG:26718", x0 * 500 - 250, y1 * 500 + 250, 500, nodata=UNKNOWN
    )
    reader = Reader1992(build_database(tmp_path, "a.tif"))
    expected = {
        (x0 + column, y1 - row): (codes[row, column], heights[row, column])
        for row, column in np.ndindex(140, 90)
    }
    for x in range(x0 - 16, x0 + 106):
        for y in range(y1 - 172, y1 + 32):
            wanted = [
                expected.get(node, (0, UNKNOWN))
                for node in ((x, y), (x + 1, y), (x, y + 1), (x + 1, y + 1))
            ]
            found = reader.square(18, x, y)
            assert found == wanted or (found is None and wanted[0] == (0, UNKNOWN))


def test_the_reader_meets_no_hole_at_a_page_file_or_zone_edge(corner):
    reader, database = Reader1992(corner[0]), open_database(corner[0])
    along = np.linspace(-0.95, 0.95, 1500)
    lon = np.concatenate([-78 + along, *(np.full(1500, -78 + nudge) for nudge in (-1e-7, 1e-7))])
    lat = np.concatenate([48 + along * 0.1, 48 + along, 48 + along])
    for zone in (17, 18):
        mine = (186 + lon) // 6 == zone
        easting_m, northing_m = pyproj.Proj(26700 + zone)(lon[mine], lat[mine])
        theirs = [
            reader.elev(zone, x / 1000, y / 1000)
            for x, y in zip(easting_m, northing_m, strict=True)
        ]
        assert None not in theirs
        ours = database.lookup_utm(zone, easting_m, northing_m).elevation_m
        assert ours == pytest.approx([height for _, height in theirs], abs=1e-6)


def test_nodes_stop_600_m_past_the_meridian(corner):
    for zone, x, y, _, _ in stored_nodes(corner[0]):
        lon, lat = node_lonlat(zone, x, y, on="NAD27")
        past_m = (lon + 78) * (1 if zone == 17 else -1) * 111_500 * np.cos(np.radians(lat))
        assert 590 < past_m.max() < 605


def test_a_window_reads_across_files(corner):
    window = Window(18, 570, 10600, 610, 10670)
    reader = Reader1992(corner[0])
    expected = [[reader.node(18, x, y)[1] for x in range(570, 610)] for y in range(10600, 10670)]
    assert open_database(corner[0]).read(window).elevation_m.tolist() == expected


@pytest.mark.parametrize(
    ("cells", "names"),
    [
        ([(179, -17), (-180, -17)], ["SE01", "SE60"]),
        ([(10, -1), (10, 0)], ["NA32", "SA32"]),
        ([(-1, 51), (0, 51)], ["NM30", "NM31"]),
    ],
)
def test_the_antimeridian_the_equator_and_greenwich_have_no_seam(tmp_path, cells, names):
    paths = [write_dted(tmp_path / "dted", west, south) for west, south in cells]
    folder = build_database(tmp_path, "dted", datum="WGS84")
    assert set(names) <= {path.name for path in folder.iterdir()}
    assert_exact(errors_against(folder, paths, "WGS84"), at_least=55_000)
    (west, south), step = cells[0], np.linspace(0.5, 1.5, 999)
    lat, lon = (south + 0.5, west + step) if cells[1][1] == south else (south + step, west + 0.5)
    assert not np.isnan(open_database(folder).lookup(lat, lon).elevation_m).any()
