"""With the disk full at any byte, a command gives the cause and keeps what was there."""

import json
import resource
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from tests.makers import build_database, write_geotiff, write_recipe

AT = "45.1,-75.2"
COMMANDS = [
    *(f"convert db out/{name}" for name in ("o.tif", "o.nc", "o.zarr", "o.TDD")),
    *(f"convert db out --to {to}" for to in ("imw", "zone", "cog", "netcdf", "dted", "nsline")),
    "convert dem.tif out/o.tif",
    "convert dem.tif out/o.tif --to cog --resolution 40",
    "derive slope dem.tif -o out/o.tif",
    f"viewshed dem.tif {AT} --range-km 3 -o out/o.tif",
    "grid lines.geojson --resolution 100 -o out/o.tif",
    "build rasters.toml",
    "build contours.toml",
]


@contextmanager
def files_limited_to(size_bytes):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def write_sources(lift_m):
    heights_m = np.random.default_rng(lift_m).integers(100, 300, (60, 60)).astype("int16")
    write_geotiff("dem.tif", heights_m, "EPSG:26918", 475_100, 5_003_100, 300)
    build_database(Path.cwd(), "dem.tif")
    features = [
        {
            "type": "Feature",
            "properties": {"elevation": 100 + 10 * n + lift_m},
            "geometry": {
                "type": "LineString",
                "coordinates": [[-75.2 + n / 100, 45.1], [-75.2 + n / 100, 45.13]],
            },
        }
        for n in range(4)
    ]
    Path("lines.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    write_recipe(".", "dem.tif", name="rasters.toml", output="out")
    contours = {"kind": "contours", "path": "lines.geojson", "resolution": 100}
    write_recipe(".", contours, name="contours.toml", output="out")


def published():
    paths = (path for path in Path("out").rglob("*") if ".terrain" not in path.parts)
    return {path: path.read_bytes() for path in paths if path.is_file()}


@pytest.mark.parametrize("command", COMMANDS)
def test_a_full_disk(terrain, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pipelines.runtime.workers._usable_cores", lambda: 1)
    words = [*command.split(), "--overwrite"]
    write_sources(0)
    assert terrain(*words).code == 0
    old = published()
    write_sources(50)
    largest = max(map(len, old.values()))
    for limit in (300, largest // 2):
        with files_limited_to(limit):
            outcome = terrain(*words)
        assert (outcome.code, "File too large" in outcome.err) == (1, True), outcome.err
        assert published() == old
    assert terrain(*words).code == 0
    assert published().keys() >= old.keys()
    assert all("history" in path.parts for path in published().keys() - old.keys())
    assert published() != old
