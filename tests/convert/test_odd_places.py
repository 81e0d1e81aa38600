"""Local names that look like something else, and ground that a data base's words cannot hold."""

from pathlib import Path

import numpy as np
import pytest
import rasterio

from tests.makers import data_files, write_dted, write_geotiff


@pytest.mark.parametrize("folder", ["survey::2024", "ab://c", "s3:", "a?b=c#d", "[x]*", "a!b"])
def test_a_local_name_is_no_url(terrain, two_zones, tmp_path, monkeypatch, folder):
    monkeypatch.chdir(tmp_path)
    Path(folder).mkdir(parents=True)
    Path("survey").mkdir()
    Path("survey/notes").touch()
    for name in ("o.zarr", "o.nc", "o.tif"):
        assert terrain("convert", two_zones / "NL18", f"{folder}/{name}", "--workers", 1).code == 0
        assert Path(folder, name).exists()
    terrain("convert", two_zones, f"{folder}/db", "--to", "imw", "--workers", 1)
    assert data_files(f"{folder}/db") == data_files(two_zones)
    assert list(Path("survey").iterdir()) == [Path("survey/notes")]


@pytest.mark.parametrize("heights_m", [(-430, 8849), (-10_900, 20)])
def test_a_folder_of_extreme_ground_is_not_clamped(terrain, tmp_path, heights_m):
    places = [(45.25, -75.75), (45.25, -75.25)]
    for height_m, (lat, lon) in zip(heights_m, places, strict=True):
        ground = (height_m + np.indices((20, 20))[0] // 19).astype("int16")
        path = tmp_path / f"d/{height_m}.tif"
        write_geotiff(path, ground, "EPSG:4326", lon - 0.1, lat + 0.1, 0.01, nodata=-32768)
    for arguments, made in (
        (["cells", "--to", "dted"], "cells/w076/n45.dt0"),
        (["own.tif"], "own.tif"),
        (["warped.tif", "--to-crs", "EPSG:4326"], "warped.tif"),
    ):
        output, *options = arguments
        outcome = terrain("convert", tmp_path / "d", tmp_path / output, *options, "--workers", 1)
        assert (outcome.code, "clamp" in outcome.err) == (0, False)
        with rasterio.open(tmp_path / made) as file:
            values = file.read(1, masked=True).compressed()
        assert {*heights_m} <= {*values} <= {*heights_m, *(m + 1 for m in heights_m)}


def test_a_backslash_in_the_destination(terrain, tmp_path):
    source = write_dted(tmp_path, -76, 45, shape=(5, 5))
    assert terrain("convert", source, tmp_path / "a\\b", "--to", "imw").code == 0
    terrain("convert", source, tmp_path / "plain", "--to", "imw")
    assert "NL18" in data_files(tmp_path / "plain")
    assert data_files(tmp_path / "a\\b") == data_files(tmp_path / "plain")
