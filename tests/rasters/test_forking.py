"""A DEM that was open when the process forked, as it is for a conversion's workers."""

import gzip
import multiprocessing
import tempfile

import numpy as np
import pytest

from terrain_io.terrain import open_terrain
from tests.makers import write_geotiff

STEP_DEG = 0.001


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("name", ["dem.tif", "dem.tif.gz"])
def test_a_child_reads_without_moving_its_parents_place_in_the_file(tmp_path, monkeypatch, name):
    rows = np.indices((400, 3000))[0].astype(np.float32)
    dem = write_geotiff(tmp_path / "dem.tif", 100 + rows, "EPSG:4326", -80, 46, STEP_DEG)
    (tmp_path / "dem.tif.gz").write_bytes(gzip.compress(dem.read_bytes(), 1))
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))

    def check_row(row):
        found_m = terrain.lookup(46 - (row + 0.5) * STEP_DEG, -78.5).elevation_m
        assert found_m == pytest.approx(100 + row, abs=0.01)

    with open_terrain(tmp_path / name) as terrain:
        for row in range(10, 30):  # GDAL does not seek to the strip that it believes to be next
            check_row(row)
            child = multiprocessing.get_context("fork").Process(target=check_row, args=[row + 300])
            child.start()
            child.join()
            assert child.exitcode == 0
    assert not list(scratch.iterdir())
