"""No output byte may change unless ALGORITHM_VERSION is raised.

After raising it, or to add a case: pytest tests/test_digests.py --pin-digests

Files are digested whole; constraints.txt pins the libraries that compress them. Analyses in
floating point are digested as rounded values, since their last bits may differ between CPUs.
Scans have no digest, as a network's last bits can move a line; tests/scans holds them to the truth.
"""

import hashlib
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
import rasterio

from pipelines.runtime.ledger import ALGORITHM_VERSION
from tests.commands import output_of
from tests.makers import hills, write_dted, write_geotiff, write_recipe

PINNED = Path(__file__).parent / "samples/digests.json"
CELL = "dted/w076/n45.dt0"
DEM = "dem.tif"
DATABASE = "layout/imw"
CONVERSIONS = {
    "geotiff": f"{DATABASE} export/geotiff --to geotiff",
    "mosaic": f"{DATABASE} export/mosaic/map.tif",
    "mosaic-to-crs": f"{DATABASE} export/mosaic-to-crs/m.tif --to-crs EPSG:3978 --resolution 2000",
    "dem-to-tif": f"{DEM} export/dem-to-tif/map.tif --to-crs EPSG:32618 --resolution 250",
    "cog": f"{DATABASE} export/cog --to cog",
    "netcdf": f"{DATABASE} export/netcdf --to netcdf",
    "zarr": f"{DATABASE} export/zarr --to zarr",
    "dted": f"{DATABASE} export/dted --to dted",
    "dem-to-dted": f"{DEM} export/dem-to-dted --to dted",
    "dte": f"{DATABASE} export/dte --to dte",
    "dem-to-dte": f"{DEM} export/dem-to-dte/SET.TDD --resolution 200",
    "nsline": f"{DATABASE} export/nsline --to nsline --sheet 31G-05 --interval 100",
    "zone": f"{DATABASE} export/zone --to zone",
    "imw-pre1992": f"{DATABASE} export/imw-pre1992 --to imw-pre1992",
}
BACK_TO_IMW = ["geotiff", "cog", "netcdf", "zarr", "dted", "dte", "nsline", "zone", "imw-pre1992"]


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def of_files(folder):
    """A digest for each output in `folder`. Reports, history and a build's state hold times."""
    paths = [
        path
        for path in sorted(Path(folder).rglob("*"))
        if path.is_file() and not {".terrain", "report", "history"} & set(path.parts)
    ]
    assert paths, folder
    return {path.as_posix(): sha256(path.read_bytes()) for path in paths}


def of_values(path, decimals):
    with rasterio.open(path) as raster:
        values = raster.read(masked=True).astype(float).filled(np.nan)
        place = (np.round(raster.transform[:6], 6) + 0.0).tolist()
        head = json.dumps([raster.crs.to_epsg(), place, raster.dtypes, values.shape])
    assert np.nanmin(values) < np.nanmax(values), path
    steps = np.nan_to_num(np.round(values * 10**decimals), nan=-(2**40)).astype("<i8")
    return {path: sha256(head.encode() + steps.tobytes())}


def built(output, *sources, **settings):
    write_recipe(".", *sources, output=output, **settings)
    output_of("build recipe.toml --workers 1")
    return of_files(output)


def write_inputs():
    """A DTED cell with a void; a DEM within it; and that DEM with voids, as two abutting tiles."""

    def holed(lon, lat):
        is_void = (abs(lon + 75.2) < 0.03) & (abs(lat - 45.8) < 0.03)
        return np.where(is_void, -32767, hills(lon, lat))

    write_dted("dted", -76, 45, holed)
    rows, columns = np.mgrid[:120, :120]
    heights = np.round(hills(columns / 500, rows / 700)).astype("int16")
    write_geotiff(DEM, heights, "EPSG:26918", 440_013, 5_035_017, 90)
    heights[30:45, 50:70] = heights[::17, ::13] = -9999
    for number, half in enumerate(np.hsplit(heights, 2)):
        west = 1_500_013 + number * 60 * 90
        write_geotiff(f"tiles/{number}.tif", half, "EPSG:3979", west, -170_017, 90, nodata=-9999)
    output_of("demo demo")


def source_digests():
    found = built("source/dted", CELL)
    for sampling in ("bilinear", "nearest", "mean", "max"):
        found |= built(f"source/geotiff-{sampling}", {"path": "tiles", "sampling": sampling})
    for source in tomllib.loads(Path("demo/recipe.toml").read_text())["source"]:
        moved = {key: f"demo/{source[key]}" for key in ("path", "sea") if key in source}
        if source["kind"] == "correction":  # which needs ground to change
            found |= built("source/demo-correction", "demo/rasters", source | moved)
        elif source["kind"] != "scan":
            found |= built(f"source/demo-{source['kind']}", source | moved)
    for datum in ("NAD27", "WGS84"):
        source = {"kind": "database", "path": "source/dted"}
        found |= built(f"source/database-{datum}", source, datum=datum)
    return found


def layout_digests():
    corners = [[45.30, -75.90], [45.31, -75.80], [45.36, -75.85]]
    lake = {"kind": "fill", "corners": corners, "elevation_m": 60, "surface": "sea"}
    found = built("layout/offset", DEM, datum="NAD83", elevation_offset=100)
    for layout in ("imw", "imw-pre1992", "zone"):
        found |= built(f"layout/{layout}", CELL, DEM, lake, layout=layout)
    return found


def export_digests():
    found = {}
    for name, arguments in CONVERSIONS.items():
        output_of(f"convert {arguments} --workers 1")
        found |= of_files(f"export/{name}")
    for name in BACK_TO_IMW:
        output_of(f"convert export/{name} back/{name} --to imw --workers 1")
        found |= of_files(f"back/{name}")
    return found


def analysis_digests():
    output_of("grid demo/contours/jacksboro.geojson --field elevation --resolution 100 -o grid.tif")
    found = of_values("grid.tif", 1)
    site, far = "45.42,-75.70", "45.39,-75.65"
    for name, terrain, range_km in (("dem", DEM, 3), ("database", DATABASE, 15)):
        seen, slope = f"{name}-viewshed.tif", f"{name}-slope.tif"
        output_of(f"viewshed {terrain} {site} --height 30 --range-km {range_km} -o {seen}")
        output_of(f"derive slope {terrain} --centre {site} --size-km {2 * range_km} -o {slope}")
        found |= of_values(seen, 0) | of_values(slope, 2)
        for command in ("elev", "profile"):
            text = output_of(f"{command} {terrain} {site} {far} --format csv")
            found[f"{name}-{command}.csv"] = sha256("\n".join(text.splitlines()).encode())
    return found


def changed(pinned, digests):
    return [name for name, digest in pinned["digests"].items() if digests.get(name) != digest]


def repinned(pinned, digests, version):
    """What to record. Digests may be added at any time, but change or go only with the version."""
    assert version >= pinned["algorithm_version"], "ALGORITHM_VERSION was lowered"
    if version == pinned["algorithm_version"]:
        assert not changed(pinned, digests), "these outputs changed: raise ALGORITHM_VERSION"
    return {"algorithm_version": version, "digests": dict(sorted(digests.items()))}


def test_outputs_are_as_pinned(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # terrain.json records paths as they were written
    write_inputs()
    digests = source_digests() | layout_digests() | export_digests() | analysis_digests()
    pinned = json.loads(PINNED.read_text())
    if request.config.getoption("--pin-digests"):
        pinned = repinned(pinned, digests, ALGORITHM_VERSION)
        PINNED.write_text(json.dumps(pinned, indent=1) + "\n")
    differing = changed(pinned, digests)
    assert not differing, f"these outputs in {tmp_path} changed:\n" + "\n".join(differing)
    assert set(digests) == set(pinned["digests"]), "there are new outputs: run --pin-digests"
    assert pinned["algorithm_version"] == ALGORITHM_VERSION, "run --pin-digests"


def test_a_digest_is_pinned_anew_only_with_a_higher_version():
    pinned = {"algorithm_version": 2, "digests": {"a": "1"}}
    assert repinned(pinned, {"a": "1", "b": "2"}, 2)["digests"] == {"a": "1", "b": "2"}
    assert repinned(pinned, {"a": "9"}, 3) == {"algorithm_version": 3, "digests": {"a": "9"}}
    for digests, version in (({"a": "9"}, 2), ({}, 2), ({"a": "1"}, 1)):
        with pytest.raises(AssertionError, match="ALGORITHM_VERSION"):
            repinned(pinned, digests, version)
