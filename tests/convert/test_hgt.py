"""Tiles for radio programs, read back by GDAL and by SPLAT! itself."""

import re
import shutil
import subprocess

import numpy as np
import pytest
import rasterio

from pipelines.maintain import convert
from tests.convert.conftest import plane
from tests.findings import codes
from tests.makers import write_dted


@pytest.fixture(scope="module")
def tiles(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hgt")
    return folder / "out", convert(write_dted(folder, -78, 45, plane), folder / "out", "hgt")


def test_gdal_finds_each_post_where_it_belongs(tiles):
    folder, result = tiles
    assert result.files == ["N45W078.hgt"]
    with rasterio.open(folder / "N45W078.hgt") as tile:
        assert (tile.shape, tile.nodata) == ((1201, 1201), -32768)
        lon, lat = np.reshape(tile.xy(*np.mgrid[:1201, :1201]), (2, 1201, 1201))
        assert np.abs(tile.read(1) - plane(lon, lat)).max() <= 0.501
    assert codes(result) == ["coarse-source", "radio-format"]
    missing = result.warnings[1]
    assert all(name in missing for name in ("N45W079", "N45W077", "N44W078", "N46W078", "for sea"))


@pytest.mark.skipif(not shutil.which("splat"), reason="SPLAT! is not installed")
def test_splat_sees_the_ground_under_two_sites(tiles, tmp_path):
    sites = {"a": (-77.75, 45.25), "b": (-77.5, 45.75)}
    for name, (lon, lat) in sites.items():
        (tmp_path / f"{name}.qth").write_text(f"{name}\n{lat}\n{-lon}\n10m\n")
    for command in (
        ["srtm2sdf", "-d", "/dev/null", tiles[0] / "N45W078.hgt"],
        ["splat", "-t", "a", "-r", "b", "-metric"],
    ):
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    report = (tmp_path / "a-to-b.txt").read_text("latin-1")
    found_m = [float(each) for each in re.findall(r"Ground elevation: ([\d.]+) meters", report)]
    # SPLAT! takes a post up to one step away, and the plane rises 1 m a post eastward.
    assert found_m == pytest.approx([plane(*place) for place in sites.values()], abs=1.2)


def test_voids_and_depths_are_written_and_warned_of(tmp_path):
    posts = np.full((1201, 1201), 40, ">i2")
    posts[:120], posts[600, 600] = -32768, -7
    posts.tofile(tmp_path / "S01E179.hgt")
    result = convert(tmp_path / "S01E179.hgt", tmp_path / "out", "hgt")
    assert (tmp_path / "out/S01E179.hgt").read_bytes() == posts.tobytes()
    assert codes(result) == ["radio-format"] * 3
    voids, depths, missing = result.warnings
    assert voids.startswith("voids in S01E179.hgt (10.0%)")
    assert "below sea level in S01E179.hgt" in depths
    assert "S01W180.hgt" in missing and "N00E179.hgt" in missing
