"""`area`, `exclude` and `overview_m`: the nodes inside are those of a whole build."""

import json

import numpy as np
import pyproj
import pytest
import rasterio
from affine import Affine
from rasterio.enums import Resampling

from pipelines.build import build
from pipelines.maintain import convert
from terrain_io import FormatError, RecipeError, open_database, open_terrain
from tests.findings import codes
from tests.makers import build_database, data_files, hills, write_dted, write_geotiff, write_recipe
from tests.rasters.plane import write

BOX = [-75.4, 45.2, -74.7, 45.55]


def nodes(folder, like=None, ellipsoid="WGS84"):
    """WGS84 lon and lat, heights and codes of every node that `like` has pages for."""
    database, parts = open_database(folder), []
    for window in open_database(like or folder).sheet_windows().values():
        utm = pyproj.Proj(proj="utm", zone=window.zone, ellps=ellipsoid)
        lon, lat = utm(*np.meshgrid(window.eastings_m, window.northings_m), inverse=True)
        parts.append([each.ravel() for each in (lon, lat, *database.read(window))])
    return np.hstack(parts)


def in_box(lon, lat, box=BOX):
    west, south, east, north = box
    return ((lon - west) % 360 <= (east - west) % 360) & (lat >= south) & (lat <= north)


def assert_is_whole_within(part, whole, is_inside, is_excluded=lambda lon, lat: False):
    """Nodes inside are the whole build's. So are some within 1,050 m, and there are no others."""
    lon, lat, whole_m, whole_codes = nodes(whole)
    _, _, part_m, part_codes = nodes(part, whole)
    is_allowed, is_kept = ~np.asarray(is_excluded(lon, lat)), np.isfinite(part_m) | (part_codes > 0)
    wanted = is_inside(lon, lat) & is_allowed
    assert 100 < wanted.sum() < 0.9 * np.isfinite(whole_m).sum()
    np.testing.assert_array_equal(part_m, np.where(wanted | is_kept, whole_m, np.nan))
    np.testing.assert_array_equal(part_codes, whole_codes * (wanted | is_kept))
    assert not (is_kept & ~is_allowed).any()
    beyond = is_kept & ~wanted
    ring = np.broadcast_arrays(lon[beyond, None], lat[beyond, None], np.arange(360.0), 1050.0)
    assert is_inside(*pyproj.Geod(ellps="WGS84").fwd(*ring)[:2]).any(axis=1).all()


@pytest.fixture(scope="module")
def cells(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cells")
    for west in (-76, -75):
        write_dted(folder / "in", west, 45)
    return folder / "in", build_database(folder, "in", datum="WGS84")


@pytest.mark.parametrize("sampling", ["bilinear", "nearest", "mean", "max"])
def test_a_box_of_a_large_turned_raster_and_its_land_cover(tmp_path, sampling):
    random = np.random.default_rng(0)
    place = "EPSG:3979", 1_500_000, -130_000, 90
    tiling = {"tiled": True, "compress": "deflate"}
    write_geotiff(
        tmp_path / "dem.tif", random.uniform(0, 900, (900, 900)).astype("f4"), *place, **tiling
    )
    write_geotiff(
        tmp_path / "cover.tif", random.choice([1, 15, 18], (900, 900)).astype("u1"), *place
    )
    sources = (
        {"path": "dem.tif", "sampling": sampling},
        {"kind": "landcover", "path": "cover.tif", "preset": "canada"},
    )
    whole = build_database(tmp_path, *sources, datum="WGS84", output="whole")
    part = build_database(tmp_path, *sources, datum="WGS84", output="part", area=BOX)
    assert_is_whole_within(part, whole, in_box)


def test_a_polygon_and_an_exclusion(tmp_path, cells):
    ring = [[-75.8, 45.1], [-74.3, 45.1], [-75.8, 45.85], [-75.8, 45.1]]
    (tmp_path / "a.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    part = build_database(
        tmp_path, {"path": str(cells[0]), "exclude": BOX}, datum="WGS84", area="a.geojson"
    )

    def is_inside(lon, lat):
        return (lon > -75.8) & (lat > 45.1) & (lat < 45.85 - (lon + 75.8) / 2)

    assert_is_whole_within(part, cells[1], is_inside, in_box)


@pytest.mark.parametrize(
    ("area", "box"),
    [
        ("31G-05", [-76, 45.25, -75.5, 45.5]),
        (["31G/5", "031G06"], [-76, 45.25, -75.000001, 45.5]),
        ("31B 31G-10", [-75, 45.5, -74.5, 45.75]),
    ],
)
def test_nts_sheets_as_a_sources_own_area(tmp_path, cells, area, box):
    part = build_database(tmp_path, {"path": str(cells[0]), "area": area}, datum="WGS84")
    lon, lat, heights_m, _ = nodes(part, cells[1])
    known = np.isfinite(heights_m) & (lat > 45.01)
    assert [
        lon[known].min(),
        lat[known].min(),
        lon[known].max(),
        lat[known].max(),
    ] == pytest.approx(box, abs=0.01)


def test_an_imw_sheet_is_the_whole_builds_file(tmp_path):
    for west, south in ((-76, 47), (-76, 48), (-79, 47)):
        write_dted(tmp_path / "in", west, south)
    whole = data_files(build_database(tmp_path, "in", output="whole"))
    assert sorted(whole) == ["NL17", "NL18", "NM17", "NM18"]
    assert data_files(build_database(tmp_path, "in", area="NL18")) == {"NL18": whole["NL18"]}


def test_a_box_across_the_antimeridian(tmp_path):
    for west in (179, -180):
        write_dted(tmp_path / "in", west, -17, lambda lon, lat: hills(lon % 360, lat))
    box = [179.6, -16.8, -179.7, -16.3]
    whole = build_database(tmp_path, "in", datum="WGS84", output="whole")
    part = build_database(tmp_path, "in", datum="WGS84", area=box)
    assert_is_whole_within(part, whole, lambda lon, lat: in_box(lon, lat, box))


def test_what_lies_outside_is_not_checked_and_a_new_area_rebuilds(tmp_path):
    write_dted(tmp_path / "in", -76, 45)
    far = write_dted(tmp_path / "in", -60, 45)
    far.write_bytes(far.read_bytes()[:5000])
    (tmp_path / "in/w061").mkdir()
    (tmp_path / "in/w061/n45.dt0").write_bytes(b"")
    small = build(write_recipe(tmp_path, "in", area=BOX))
    large = build(write_recipe(tmp_path, "in", area="-75.9, 45.1, -75.1, 45.9"))
    assert 0 < small.nodes < large.nodes
    assert build(tmp_path / "recipe.toml").written == []


@pytest.mark.parametrize("area", [[-75, 45, -76, 46], [1, 2, 3], "NL99", [], [0, 95, 1, 96]])
def test_a_bad_area_is_refused(tmp_path, cells, area):
    with pytest.raises(RecipeError, match="area"):
        build(write_recipe(tmp_path, str(cells[0]), area=area))


def test_convert_keeps_to_an_area(tmp_path, cells, terrain):
    folder, whole = cells
    box = ",".join(map(str, BOX))
    convert(whole, tmp_path / "tiles", "geotiff")
    for number, source in enumerate((folder, whole, tmp_path / "tiles")):
        part = tmp_path / f"db{number}"
        assert (
            terrain("convert", source, part, "--to", "imw", "--datum", "WGS84", "--area", box).code
            == 0
        )
        assert_is_whole_within(part, whole, in_box)
    convert(folder / "w076/n45.dt0", tmp_path / "cut.tif", area=BOX)
    with rasterio.open(tmp_path / "cut.tif") as cut:
        assert cut.shape == (43, 49)
        assert cut.xy(0, 0) == pytest.approx((-75.4, 45.55))
        assert cut.read(1)[0, 0] == round(hills(-75.4, 45.55))


@pytest.mark.parametrize(
    ("overview_m", "spike_m"), [(None, 6400), (59, 6400), (60, 1600), (200, 400)]
)
def test_the_coarsest_overview_that_is_fine_enough_is_read_in_its_place(
    tmp_path, overview_m, spike_m
):
    x, y = 500_000 + 30 * np.arange(-32, 368), 5_460_000 - 30 * np.arange(-32, 368)
    heights = 1000 + 0.2 * (x - 500_000) + 0.1 * (5_460_000 - y[:, None])
    heights[32, 32] += 6400
    path = write(tmp_path / "a.tif", heights, transform=Affine(30, 0, x[0] - 15, 0, -30, y[0] + 15))
    with rasterio.open(path, "r+") as file:
        file.build_overviews([2, 4], Resampling.average)
    source = {"path": "a.tif"} | (
        {"overview_m": overview_m and overview_m / 1.04} if overview_m else {}
    )
    ground = open_terrain(build_database(tmp_path, source, datum="NAD83"))
    assert ground.lookup_utm(10, 505_000, 5_455_000).elevation_m == 2500
    # The node is on the spike's own post, which lies off the middle of a coarser pixel.
    share = {6400: 1, 1600: 0.75**2, 400: 0.625**2}[spike_m]
    assert ground.lookup_utm(10, 500_000, 5_460_000).elevation_m == pytest.approx(
        1000 + share * spike_m, abs=1
    )


def test_an_overview_is_refused_with_max(tmp_path):
    with pytest.raises(RecipeError, match="lost the peaks"):
        build(write_recipe(tmp_path, {"path": "a.tif", "sampling": "max", "overview_m": 120}))


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3832", "EPSG:32760"])
def test_a_polygon_across_the_antimeridian(tmp_path, crs):
    write_geotiff(tmp_path / "fiji.tif", np.full((50, 100), 9, "i2"), "EPSG:4326", 179.5, -17, 0.01)
    box, turn = [179.8, -17.4, -179.8, -17.1], np.linspace(0, 0.4, 9)
    lon = (np.r_[179.8 + turn, 180.2 - turn, 179.8] + 180.001) % 360 - 180.001
    lat = np.r_[[-17.4] * 9, [-17.1] * 9, -17.4]
    ring = np.transpose(pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat))
    named = {"crs": {"type": "name", "properties": {"name": crs}}}
    shape = {"type": "Polygon", "coordinates": [ring.tolist()]}
    (tmp_path / "a.geojson").write_text(json.dumps(shape | named))
    whole = build_database(tmp_path, "fiji.tif", datum="WGS84", output="whole")
    part = build_database(tmp_path, "fiji.tif", datum="WGS84", area="a.geojson")
    assert_is_whole_within(part, whole, lambda lon, lat: in_box(lon, lat, box))


def with_overviews(path, posts, spacing_m):
    write_geotiff(path, posts, "EPSG:32618", 450_000, 5_050_000, spacing_m)
    with rasterio.open(path, "r+") as file:
        file.build_overviews([2, 4, 8], Resampling.average)
    return path


def test_the_finer_file_wins_whatever_its_overview(tmp_path):
    with_overviews(tmp_path / "in/a.tif", np.full((600, 600), 100, "i2"), 10)
    with_overviews(tmp_path / "in/b.tif", np.full((200, 200), 120, "i2"), 30)
    database = build_database(tmp_path, {"path": "in", "overview_m": 100}, datum="WGS84")
    assert open_database(database).lookup_utm(18, 453_000, 5_047_000).elevation_m == 100


def test_overviews_never_blend_undeclared_voids_into_heights(tmp_path):
    posts = np.full((400, 400), 300, "i2")
    posts[101:203, 101:203] = -9999
    source = {"path": with_overviews(tmp_path / "a.tif", posts, 30), "overview_m": 240}
    with pytest.raises(FormatError, match="which its overviews blend"):
        build_database(tmp_path, source, datum="WGS84")
    summary = build(write_recipe(tmp_path, source | {"nodata": -9999}, datum="WGS84"))
    assert (summary.lowest_m, summary.highest_m) == (300, 300) and summary.voids > 20
    assert codes(summary)[0] == "overview-unused"


def test_cells_of_an_area_have_the_posts_of_whole_ones(tmp_path):
    posts = np.random.default_rng(0).integers(0, 900, (300, 300)).astype("i2")
    dem = write_geotiff(tmp_path / "a.tif", posts, "EPSG:32618", 430_000, 5_050_000, 170)
    found = []
    for name, area in (("whole", None), ("part", [-75.75, 45.25, -75.5, 45.5])):
        convert(dem, tmp_path / name, "dted", area=area)
        with rasterio.open(tmp_path / name / "w076/n45.dt0") as cell:
            found.append(cell.read(1))
    wanted = np.full((121, 121), -32767)
    wanted[60:91, 30:61] = found[0][60:91, 30:61]
    np.testing.assert_array_equal(found[1], wanted)
