"""Mosaics, DTED and a change of datum, against an analytic plane."""

import numpy as np
import pyproj
import pytest
import rasterio

from pipelines.runtime.workers import Workers
from terrain_io import OutputError, open_database
from terrain_io.exchange.dted import Cell
from tests.convert.conftest import plane
from tests.convert.pages import convert, nodes_of, tree_of
from tests.findings import codes
from tests.makers import build_database, cell_posts, data_files, write_dted, write_geotiff


def errors_from_plane(path):
    """Metres off, and whether known, for the pixels well inside `two_zones`."""
    with rasterio.open(path) as mosaic:
        heights, (row, column) = mosaic.read(1, masked=True), np.indices(mosaic.shape)
        to_wgs84 = pyproj.Transformer.from_crs(mosaic.crs.to_wkt(), 4326, always_xy=True)
        lon, lat = to_wgs84.transform(*(mosaic.transform @ (column + 0.5, row + 0.5)))
    assert heights.mask[(abs(lon + 78) > 1) | (abs(lat - 45.5) > 0.5)].all()
    return (heights - plane(lon, lat))[(abs(lon + 78) < 0.98) & (abs(lat - 45.5) < 0.48)]


@pytest.mark.parametrize(
    ("to", "flags", "epsg", "step"),
    [
        ("geotiff", [], 4326, 1 / 240),
        ("cog", ["--to-crs", "EPSG:3978"], 3978, 500),
        ("geotiff", ["--crs", "EPSG:3857", "--resolution", "250"], 3857, 250),
        ("geotiff", ["--to-crs", "EPSG:2263", "--resolution", "1200"], 2263, 3937),
    ],
)
def test_a_mosaic_has_no_seam_between_zones(terrain, two_zones, tmp_path, to, flags, epsg, step):
    outcome = terrain("convert", two_zones, tmp_path / "a.tif", "--to", to, "--workers", 1, *flags)
    assert (outcome.code, "resampled to EPSG:4326" in outcome.err) == (0, not flags)
    with rasterio.open(tmp_path / "a.tif") as mosaic:
        assert (mosaic.crs.to_epsg(), mosaic.res) == (epsg, pytest.approx((step, step)))
    errors_m = errors_from_plane(tmp_path / "a.tif")
    assert errors_m.count() == errors_m.size > 5000
    assert abs(errors_m).max() <= 1.05  # Heights are rounded at the node, and again here.
    assert abs(errors_m.mean()) < 0.1
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]


@pytest.mark.parametrize("name", ["a.tif", "A.TDD"])
def test_tiles_in_several_zones_are_put_on_the_lattice_only_once(two_zones, tmp_path, name):
    steps = []

    def record(step, work):
        steps.append(step)
        return work()

    convert(two_zones, tmp_path / "tiles", "geotiff")
    convert(tmp_path / "tiles", tmp_path / name, step=record)
    assert steps.count("OUTDATA, REPLICATE") == 1


def test_a_mosaic_on_the_lattice_has_the_nodes_codes(db, tmp_path):
    convert(db, tmp_path / "a.tif", to_crs="EPSG:26718")
    convert(tmp_path / "a.tif", tmp_path / "back", "imw", elevation_offset_m=500)
    assert nodes_of(tmp_path / "back") == nodes_of(db)


def test_a_mosaic_across_the_antimeridian_is_narrow(tmp_path):
    for west in (179, -180):
        write_dted(tmp_path / "dted", west, -17)
    convert(build_database(tmp_path, "dted", datum="WGS84"), tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as mosaic:
        assert mosaic.bounds == pytest.approx((179, -17, 181, -16), abs=0.01)
        assert mosaic.read(1)[3:-3, 3:-3].min() > 90


@pytest.mark.parametrize(("to", "name"), [("cog", "a.tif"), ("dted", "cells")])
def test_the_worker_count_never_changes_a_byte(two_zones, tmp_path, to, name):
    options = {"resolution_m": 150} if to == "cog" else {}
    for count in (1, 2):
        convert(two_zones, tmp_path / str(count) / name, to, workers=Workers(count), **options)
    assert tree_of(tmp_path / "1") == tree_of(tmp_path / "2")


def read_with_checksums(path):
    with rasterio.Env(DTED_VERIFY_CHECKSUM="YES"), rasterio.open(path) as cell:
        assert (cell.driver, cell.crs.to_epsg()) == ("DTED", 4326)
        return cell.read(1)[::-1], cell.tags(), cell.xy(cell.height - 1, 0)


@pytest.mark.parametrize(("level", "side"), [(0, 121), (1, 1201)])
def test_gdal_reads_our_dted_with_checksums_on(two_zones, tmp_path, level, side):
    result = convert(two_zones, tmp_path, "dted", level=level)
    assert result.files == [f"w079/n45.dt{level}", f"w078/n45.dt{level}"]
    assert ("coarse-source" in codes(result)) == bool(level)
    (west, *_), (east, tags, origin) = (read_with_checksums(tmp_path / n) for n in result.files)
    assert (east.shape, origin) == ((side, side), pytest.approx((-78, 45)))
    assert (west[:, -1] == east[:, 0]).all()
    inside = np.s_[side // 100 : -side // 100, : -side // 100]
    assert abs(east - cell_posts(-78, 45, plane, east.shape))[inside].max() <= 1
    assert (east[:, -1] == -32767).all()
    accuracies = [text.strip() for key, text in tags.items() if "Accuracy" in key]
    assert accuracies == ["NA"] * 5
    assert (tags["DTED_NimaDesignator"], tags["DTED_HorizontalDatum"]) == (f"DTED{level}", "WGS84")
    assert 90 < int(tags["DTED_PartialCellIndicator"]) < 100
    assert b"FROM POSTS 500 M APART" in (tmp_path / result.files[0]).read_bytes()[:728]


@pytest.mark.parametrize(
    ("west", "south", "columns"), [(35, 31, 121), (-1, -51, 61), (179, 80, 21)]
)
def test_dted_straight_from_a_dem_keeps_its_posts(tmp_path, west, south, columns):
    def ground(lon, lat):
        return np.where(lat > south + 0.9, -32767, 600 * (lon - west) - 400)

    source = write_dted(tmp_path / "in", west, south, ground, (121, columns))
    (name,) = convert(source, tmp_path / "out", "dted").files
    assert tmp_path / "in" / name == source
    assert (tmp_path / "out" / name).read_bytes()[3428:] == source.read_bytes()[3428:]
    assert read_with_checksums(tmp_path / "out" / name)[0].min(axis=1)[0] == -400


@pytest.mark.parametrize(
    ("south", "seconds"),
    [(49, 3), (50, 6), (69, 6), (70, 9), (75, 12), (80, 18), (-50, 3), (-51, 6), (-81, 18)],
)
def test_longitude_spacing_follows_the_standard(south, seconds):
    assert Cell(0, south, 1).steps_tenths == (10 * seconds, 30)


def test_real_headers_and_records_are_reproduced(shared, tmp_path):
    source = shared / "data/dted/world/e006/n59.dt0"
    (name,) = convert(source, tmp_path, "dted").files
    ours, theirs = (tmp_path / name).read_bytes(), source.read_bytes()
    for field in (np.s_[:28], np.s_[47:56], np.s_[221:229], np.s_[265:371]):
        assert ours[field] == theirs[field]
    assert (read_with_checksums(tmp_path / name)[0] == read_with_checksums(source)[0]).all()


def test_many_rasters_to_dted_keep_depths_and_work_anywhere(tmp_path):
    write_dted(tmp_path / "in", 35, 31, lambda lon, lat: -400 + 0 * lat)
    result = convert(tmp_path / "in", tmp_path / "out", "dted")
    assert not result.findings
    assert (read_with_checksums(tmp_path / "out/e035/n31.dt0")[0] == -400).all()


def test_a_dem_keeps_its_own_posts_in_one_file_and_joins_the_lattice_in_a_folder(tmp_path):
    heights = np.arange(3600, dtype=np.int16).reshape(60, 60)
    dem = write_geotiff(tmp_path / "dem.tif", heights, "EPSG:26918", 450_000, 5_000_000, 30)
    convert(dem, tmp_path / "a.tif", "cog")
    with rasterio.open(tmp_path / "a.tif") as cog, rasterio.open(dem) as source:
        assert (cog.transform, cog.crs) == (source.transform, source.crs)
        assert (cog.read(1) == heights).all()
    assert convert(dem, tmp_path / "cogs", "cog").files == ["NL18.tif"]
    convert(tmp_path / "cogs", tmp_path / "back", "imw")
    assert data_files(tmp_path / "back") == data_files(build_database(tmp_path, "dem.tif"))


def test_a_dted_cell_becomes_a_cog_post_for_post(tmp_path):
    source = write_dted(tmp_path, 6, 59, shape=(1201, 61))
    convert(source, tmp_path / "a.tif", "cog")
    with rasterio.open(tmp_path / "a.tif") as cog, rasterio.open(source) as cell:
        assert (cog.crs.to_epsg(), cog.bounds) == (4326, pytest.approx(cell.bounds))
        assert (cog.read(1) == cell.read(1)).all()


def test_a_crs_that_geotiff_cannot_hold_is_refused(db, tmp_path):
    turned_pole = "+proj=ob_tran +o_proj=longlat +o_lat_p=40 +lon_0=-75 +datum=WGS84"
    with pytest.raises(OutputError, match="can express the CRS"):
        convert(db, tmp_path / "a.tif", to_crs=turned_pole)
    assert [path.name for path in tmp_path.iterdir()] == ["db"]


@pytest.mark.parametrize("via", [None, "geotiff", "zarr"])
def test_another_datum_moves_the_nodes(two_zones, tmp_path, via):
    source = convert(two_zones, tmp_path / "via", via).output if via else two_zones
    (warning,) = convert(source, tmp_path / "db", "imw", datum="WGS84").findings
    assert warning.code == "resampled" and "NAD27 lattice to the WGS84" in warning.cause
    moved = open_database(tmp_path / "db")
    lon, lat = np.meshgrid(np.linspace(-78.9, -77.1, 301), np.linspace(45.1, 45.9, 40))
    errors_m = moved.lookup(lat, lon).elevation_m - plane(lon, lat)
    assert moved.datum.name == "WGS84"
    assert abs(errors_m).max() < 1.05
    assert abs(errors_m.mean()) < 0.1  # Unmoved nodes would be 0.25 m out.


def test_a_bare_folder_takes_the_datum_that_it_is_given(db, tmp_path):
    (db / "terrain.json").unlink()
    (warning,) = convert(db, tmp_path / "named", "imw", datum="NAD83").findings
    assert warning.code == "no-manifest"
    assert open_database(tmp_path / "named").datum.name == "NAD83"
    assert data_files(tmp_path / "named") == data_files(db)


def test_another_offset_keeps_the_true_heights(two_zones, tmp_path):
    convert(two_zones, tmp_path / "db", "imw", elevation_offset_m=300)
    assert nodes_of(tmp_path / "db") == {at: h + 300 for at, h in nodes_of(two_zones).items()}
    assert open_database(tmp_path / "db").elevation_offset_m == 300
