import gzip
import zipfile

import numpy as np
import pytest

from terrain_io import open_database
from tests.makers import cell_posts, dted_bytes, hills, write_dted, write_geotiff, write_recipe

CELL = dted_bytes(-75, 45, cell_posts(-75, 45))
NOISE = np.random.default_rng(0).integers(0, 900, (300, 300)).astype("int16")


def tiff(path, bands=NOISE, crs="EPSG:4326", west=-75, **profile):
    return write_geotiff(path, bands, crs, west, 46, 0.001, **profile)


def cut_tiff(path):
    data = tiff(path, compress="deflate").read_bytes()
    path.write_bytes(data[: len(data) * 2 // 3])


def zip_with_bad_crc(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.write(tiff(path.parents[1] / "inner.tif"), "inner.tif")
    data = bytearray(path.read_bytes())
    data[5000] ^= 1
    path.write_bytes(data)


BAD = {
    "cut.dt0": (CELL[:20_000], "cut short"),
    "cut-at-a-record.dt0": (CELL[: 3428 + 254 * 60], "does not call the cell partial"),
    "header.dt0": (CELL[:3428], "0 of its 121 records"),
    "corrupt.dt0": (CELL[:9000] + b"\x55" + CELL[9001:], "record 22: fails its checksum"),
    "empty.dt0": (b"", "is empty"),
    "page.dt1": (b"<html>Not found</html>", "is not DTED"),
    "empty.tif": (b"", "not a raster"),
    "text.tif": (b"not a picture", "not a raster"),
    "N45W075.hgt": (bytes(2_000_000), "cut short"),
    "cut.tif": (cut_tiff, "cut short or damaged"),
    "cut.dt0.gz": (gzip.compress(CELL)[:4000], "damaged archive"),
    "cut.zip": (b"PK\x03\x04 and no more", "damaged archive"),
    "crc.zip": (zip_with_bad_crc, "damaged archive"),
    "no-crs.tif": (lambda path: tiff(path, crs=None), "no coordinate system"),
    "europe.tif": (lambda path: tiff(path, west=10), 'datum = "WGS84"'),
    "metres-as-degrees.tif": (lambda path: tiff(path, west=450_000), "nowhere on earth"),
}


def plant(folder, name):
    content, reason = BAD[name]
    content(folder / name) if callable(content) else (folder / name).write_bytes(content)
    return reason


@pytest.mark.parametrize("name", BAD)
def test_a_bad_file_is_named_and_nothing_is_written(terrain, tmp_path, name):
    write_dted(tmp_path / "in", -76, 45)
    reason = plant(tmp_path / "in", name)
    outcome = terrain("build", write_recipe(tmp_path, "in", output="out/db"))
    assert (outcome.code, outcome.out) == (1, "")
    assert name in outcome.err
    assert reason in outcome.err
    assert not (tmp_path / "out").exists()


def test_every_bad_file_is_listed_at_once(terrain, tmp_path):
    (tmp_path / "in").mkdir()
    for name in BAD:
        plant(tmp_path / "in", name)
    outcome = terrain("build", write_recipe(tmp_path, "in", "gone"))
    assert [name for name in [*BAD, "gone"] if f"/{name}" not in outcome.err] == []


def test_checksums_may_be_waived(terrain, tmp_path):
    plant(tmp_path, "corrupt.dt0")
    recipe = write_recipe(tmp_path, {"path": "corrupt.dt0", "verify_checksums": False})
    assert terrain("build", recipe).code == 0
    heights_m, _ = open_database(tmp_path / "db").lookup([45.5], [-74.5])
    assert heights_m[0] == pytest.approx(hills(-74.5, 45.5), abs=10)


def test_a_source_of_voids_builds_nothing(terrain, tmp_path):
    write_dted(tmp_path, -76, 45, lambda lon, lat: -32767)
    outcome = terrain("build", write_recipe(tmp_path, "w076"))
    assert outcome.code == 1
    assert "w076/n45.dt0: no node" in outcome.err
    assert not (tmp_path / "db").exists()


def test_a_picture_that_is_named_as_a_source_is_refused(terrain, tmp_path):
    tiff(tmp_path / "photo.tif", np.zeros((3, 9, 9), "uint8"))
    outcome = terrain("build", write_recipe(tmp_path, "photo.tif"))
    assert outcome.code == 1
    assert "photo.tif: is a picture" in outcome.err
