"""A build from a COG on the web has the bytes of a local one, and fetches little."""

import numpy as np
import pytest
import rasterio.shutil

from pipelines.build import build
from pipelines.maintain import convert
from tests.makers import build_database, data_files, write_geotiff, write_recipe

SMALL_BOX = [-75.2, 45.35, -75.1, 45.42]
TWO_BOXES = [[-75.5, 45.3, -75.4, 45.35], [-74.9, 45.5, -74.8, 45.55]]


def write_cog(path, posts, spacing_m=30):
    plain = write_geotiff(
        path.parent.parent / "plain.tif", posts, "EPSG:3979", 1_500_000, -130_000, spacing_m
    )
    rasterio.shutil.copy(
        plain, path, driver="COG", blocksize=128, compress="none", resampling="nearest"
    )
    return path


def noise(side, seed=0):
    return np.random.default_rng(seed).integers(0, 900, (side, side)).astype("i2")


@pytest.mark.parametrize(
    ("keys", "spacing_m", "area"),
    [
        ({}, 30, SMALL_BOX),
        ({"sampling": "mean"}, 30, TWO_BOXES),
        ({"sampling": "max"}, 150, TWO_BOXES),
        ({"sampling": "mean", "overview_m": 130}, 30, SMALL_BOX),
        ({"kind": "landcover", "preset": "nalcms"}, 30, SMALL_BOX),
        ({"kind": "landcover", "preset": "nalcms"}, 300, TWO_BOXES),
    ],
)
def test_an_area_costs_little_and_an_unchanged_rebuild_one_request(
    site, tmp_path, keys, spacing_m, area
):
    posts = (noise(3000) % 19 + 1).astype("u1") if "preset" in keys else noise(3000)
    cog = write_cog(site.folder / "big.tif", posts, spacing_m)
    ground = write_geotiff(tmp_path / "ground.tif", noise(30), "EPSG:4326", -76, 46, 0.05)
    local, remote = (
        build_database(tmp_path / name, ground, keys | {"path": path}, datum="WGS84", area=area)
        for name, path in [("local", cog), ("remote", f"{site.url}/big.tif")]
    )
    alone = build_database(tmp_path / "alone", ground, datum="WGS84", area=area)
    assert data_files(remote) == data_files(local) != data_files(alone)
    assert site.sent_bytes < 0.06 * cog.stat().st_size
    site.forget()
    build(tmp_path / "remote" / "recipe.toml")
    assert len(site.requests) == 1 and not site.sent_bytes


def test_a_whole_cog_and_then_a_newer_one(site, tmp_path):
    for seed in range(2):
        cog = write_cog(site.folder / "dem.tif", noise(700, seed))
        local = build_database(tmp_path / "local", cog, datum="WGS84")
        remote = build_database(tmp_path / "remote", f"{site.url}/dem.tif", datum="WGS84")
        assert data_files(remote) == data_files(local)


@pytest.mark.parametrize(("name", "to"), [("out.tif", None), ("out", "dted"), ("out", "imw")])
def test_an_area_converts_as_from_a_local_file(site, tmp_path, name, to):
    cog = write_cog(site.folder / "big.tif", noise(3000))
    outputs = []
    for folder, source in ((tmp_path / "local", cog), (tmp_path / "remote", f"{site.url}/big.tif")):
        folder.mkdir()
        convert(source, folder / name, to, area=SMALL_BOX)
        files = [
            p
            for p in folder.rglob("*")
            if p.is_file() and "terrain" not in str(p.relative_to(folder))
        ]
        outputs.append({path.relative_to(folder): path.read_bytes() for path in files})
    assert outputs[0] and outputs[0] == outputs[1]
    assert site.sent_bytes < 0.06 * cog.stat().st_size


def test_an_area_of_our_own_tile_keeps_its_datum_and_offset(site, tmp_path):
    ground = write_geotiff(tmp_path / "a.tif", noise(300) - 99, "EPSG:4326", -77, 47, 0.01)
    database = build_database(tmp_path, ground, datum="WGS84", elevation_offset=100)
    convert(database, site.folder / "tiles", "cog")
    convert(f"{site.url}/tiles/NL18.tif", tmp_path / "back", "imw", area="NL18")
    assert data_files(tmp_path / "back")["NL18"] == data_files(database)["NL18"]


def test_a_glob_brings_sidecars_and_a_file_by_itself_is_told_of_them(site, tmp_path):
    cog = write_cog(site.folder / "dem.tif", noise(300))
    band = '<PAMRasterBand band="1"><UnitType>ft</UnitType></PAMRasterBand>'
    (site.folder / "dem.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    (site.folder / "other.zip").write_text("not wanted")
    local = build_database(tmp_path / "local", cog)
    assert data_files(build_database(tmp_path / "glob", f"{site.url}/*.tif")) == data_files(local)
    assert "/other.zip" not in site.targets()
    for _ in range(2):
        (warning,) = build(write_recipe(tmp_path / "one", f"{site.url}/dem.tif")).findings
        assert warning.code == "unread-sidecar" and "dem.tif.aux.xml" in warning.cause
