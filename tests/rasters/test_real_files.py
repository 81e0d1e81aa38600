"""Every real raster builds correctly, or is refused for a true reason."""

import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
from rasterio.vrt import WarpedVRT

from terrain_io import Window, open_database
from terrain_io.raster.door import open_raster
from tests.makers import build_database, data_files, write_recipe
from tests.oracles import assert_exact, errors_against, exact_bilinear, node_lonlat, stored_nodes

REFUSED = {
    "dted/odd/n43_bad_crc.dt0": "fails its checksum",
    "dted/odd/n43_coord_inverted.dt0": "0 of its 121 records",
    "dted/odd/n43_partial_cols.dt0": "2 of its 121 records",
    "dted/odd/n43_sparse_cols.dt0": "2 of its 121 records",
    "dted/odd/w118n033_trunc.dt1": "cut short",
    "geotiff/whitebox_DEM.tif": "not tied to the earth",
    "usgsdem/odd/022gdeme_truncated": "no node",  # It has one column of posts.
    "usgsdem/odd/114p01_0100_deme_truncated.dem": "no node",  # It is all voids.
    "usgsdem/odd/39079G6_truncated.dem": "no node",  # It is a strip 60 m wide.
    "usgsdem/odd/39109h1_truncated.dem": "no node",  # It is a strip 20 m wide.
    "usgsdem/odd/4619old_truncated.dem": "claims the datum NAD27",  # It lies in Hungary.
    "usgsdem/odd/fema06-140cm_2995441b_truncated.dem": "cut short",
    "usgsdem/odd/usgsdem_with_extra_values_at_end_of_profile.dem": "claims the datum NAD27",
    "usgsdem/odd/usgsdem_with_spaces_after_byte_864.dem": "claims the datum NAD27",
}
ON_NAD27 = {
    "Golden_CO.dem": 0.3048,
    "spearfish_sfdem_full.tif": 1,
    "record_1025_ending_with_linefeed.dem": 1,
}
PATTERNS = [
    "dted/level1/*",
    "dted/odd/*",
    "dted/world/*/*",
    "usgsdem/*.dem",
    "usgsdem/odd/*",
    "srtm/*",
    "geotiff/*",
]


@pytest.mark.parametrize("name", REFUSED)
def test_refused(terrain, shared, tmp_path, name):
    outcome = terrain("build", write_recipe(tmp_path, shared / "data" / name))
    assert outcome.code == 1
    assert name in outcome.err
    assert REFUSED[name] in outcome.err
    assert not (tmp_path / "db").exists()


@pytest.mark.parametrize("pattern", PATTERNS)
def test_all_the_rest_build_exactly(shared, tmp_path, pattern):
    paths = [
        p
        for p in sorted((shared / "data").glob(pattern))
        if str(p.relative_to(shared / "data")) not in REFUSED
    ]
    assert paths
    for number, path in enumerate(paths):
        if "wgs72" in path.name:
            continue  # test_wgs72_is_honoured covers this file.
        on = "NAD27" if path.name in ON_NAD27 else "WGS84"
        folder = build_database(tmp_path / str(number), path, datum=on)
        readable = f"/vsizip/{path}/N22W160.hgt" if path.suffix == ".zip" else path
        errors = errors_against(folder, [readable], on, on, ON_NAD27.get(path.name, 1))
        stored = sum(len(nodes[1]) for nodes in stored_nodes(folder))
        # The oracle has no answer beside a void or an edge, which is most of a tiny file.
        assert_exact(errors, at_least=0.9 * stored if stored > 10 else 2)


def test_canadian_cells_of_every_spacing(shared, tmp_path):
    names = [
        "w076/n45",
        "w079/n49",
        "w079/n50",
        "w066/n67",
        "w065/n67",
        "w085/n72",
        "w085/n77",
        "w075/n82",
        "w141/n60",
    ]
    paths = [shared / f"data/dted/canada/{name}.dt0" for name in names]
    folder = build_database(tmp_path, {"path": paths})
    errors = errors_against(folder, paths)
    assert_exact(errors, at_least=170_000)
    assert sum(len(nodes[1]) for nodes in stored_nodes(folder)) - errors.size < 5


def test_gdals_exact_warp_agrees(shared, tmp_path):
    path = shared / "data/srtm/N44W072.hgt"
    window = Window(19, 560, 9800, 660, 9900)
    ours = open_database(build_database(tmp_path, path, datum="WGS84")).read(window).elevation_m
    grid = rasterio.Affine(500, 0, 560 * 500 - 250, 0, -500, 9899 * 500 + 250)
    options = {"resampling": 1, "tolerance": 1e-6, "XSCALE": 1, "YSCALE": 1, "dtype": "float32"}
    with (
        rasterio.open(path) as source,
        WarpedVRT(
            source, crs="EPSG:32619", transform=grid, width=100, height=100, **options
        ) as warped,
    ):
        assert np.abs(ours - warped.read(1)[::-1]).max() < 0.52


def test_golden_is_in_feet_and_moves_to_wgs84(shared, tmp_path):
    path = shared / "data/usgsdem/Golden_CO.dem"
    folder = build_database(tmp_path, path, datum="WGS84")
    assert_exact(errors_against(folder, [path], "WGS84", "NAD27", 0.3048), at_least=550)


def test_the_rockies_voids_stay_unknown(shared, tmp_path):
    paths = sorted((shared / "data/srtm").glob("N5*.hgt"))
    folder = build_database(tmp_path, {"path": paths})
    assert_exact(errors_against(folder, paths), at_least=85_000)
    window = Window(11, 1160, 11330, 1260, 11500)
    heights = open_database(folder).read(window).elevation_m
    place = node_lonlat(11, *np.meshgrid(np.arange(1160, 1260), np.arange(11330, 11500)))
    is_nearest_void = np.isnan(exact_bilinear(shared / "data/srtm/N51W116.hgt", *place, order=0))
    assert np.nanmin(heights) > 1100
    assert is_nearest_void.sum() > 100
    assert np.mean(np.isnan(heights) == is_nearest_void) > 0.995


def test_wgs72_is_honoured(shared, tmp_path):
    path = shared / "data/dted/odd/n43_wgs72.dt0"
    files = [nodes[1:4] for nodes in stored_nodes(build_database(tmp_path, path, datum="WGS84"))]
    zone, (x, y, heights) = 17, np.hstack(files)
    lon, lat = node_lonlat(zone, x, y, "WGS84")
    # The published shift at 43.5 N: 0.554 seconds of longitude, 0.11 of latitude.
    exact = exact_bilinear(path, lon - 0.554 / 3600, lat - 0.11 / 3600)
    assert_exact((heights - np.floor(exact + 0.5))[~np.isnan(exact)], at_least=35_000)


def test_cded_is_on_nad83(shared):
    for name in ("022gdeme_truncated", "114p01_0100_deme_truncated.dem"):
        with open_raster(shared / "data/usgsdem/odd" / name) as raster:
            assert raster.grid.crs == "EPSG:4269"


def test_a_cut_usgs_dem_is_refused(terrain, shared, tmp_path):
    for length in (1024 * 600, 1024 * 1070 + 300):
        (tmp_path / "cut.dem").write_bytes(
            (shared / "data/usgsdem/Golden_CO.dem").read_bytes()[:length]
        )
        outcome = terrain("build", write_recipe(tmp_path, "cut.dem"))
        assert (outcome.code, "cut.dem: is cut short" in outcome.err) == (1, True)


def test_a_shift_grid_is_used_and_recorded(shared, tmp_path):
    cell, grid = shared / "data/dted/canada/w118/n51.dt0", shared / "data/datum/ntv1_can.dat"
    by_grid = build_database(tmp_path / "grid", cell, datum_shift=grid)
    assert data_files(by_grid) != data_files(build_database(tmp_path / "default", cell))
    ((zone, x, y, heights, _),) = stored_nodes(by_grid)
    shift = pyproj.Transformer.from_pipeline(f"+proj=hgridshift +grids={grid}")
    lon, lat = shift.transform(*node_lonlat(zone, x, y, on="NAD27"))
    assert_exact(heights - np.floor(exact_bilinear(cell, lon, lat) + 0.5), at_least=30_000)
    assert open_database(by_grid).lookup(lat[15_000], lon[15_000]).elevation_m == pytest.approx(
        heights[15_000], abs=0.01
    )


def test_cded_behind_a_vrt_is_on_nad83_too(shared, tmp_path):
    rasterio.shutil.copy(shared / "data/usgsdem/odd/022gdeme_truncated", tmp_path / "m.vrt", "VRT")
    with open_raster(tmp_path / "m.vrt") as raster:
        assert raster.grid.crs == "EPSG:4269"
