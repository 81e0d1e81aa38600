"""`terrain grid` on true contours, beside a TIN and GRASS's r.surf.contour."""

import math
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import (
    TERRAIN,
    Row,
    Timing,
    has_peer,
    in_grass,
    measure,
    reference,
    run_tool,
    score_dem,
)

RESOLUTION_M = 25
TARGET_RATIO = 0.85

# The tile, the block's centre and the interval. None of these blocks was used to set a constant.
TERRAINS = {
    "hills": ("N44W072", 44.25, -71.85, 20),
    "mountains": ("N47W122", 47.85, -121.2, 50),
    "prairie": ("N49W111", 49.75, -110.55, 10),
}

_TIN = """
import sys, numpy as np, pyogrio.raw, rasterio, shapely
from scipy.interpolate import griddata
lines, truth, output = sys.argv[1:]
_, _, shapes, (heights,) = pyogrio.raw.read(lines)
points, owners = shapely.get_coordinates(shapely.from_wkb(shapes), return_index=True)
with rasterio.open(truth) as like, rasterio.open(output, "w", **like.profile) as out:
    rows, columns = np.indices(like.shape) + 0.5
    cells = np.column_stack(~like.transform @ tuple(points.T))
    out.write(griddata(cells, heights[owners], (columns, rows)).astype("float32"), 1)
"""

_GRASS = """set -e
r.external input="$2" output=truth
g.region raster=truth
v.in.ogr -o input="$1" output=lines
v.to.rast input=lines output=lines use=attr attribute_column=elevation
r.surf.contour input=lines output=dem
r.out.gdal -f input=dem output="$3" type=Float32 --overwrite
"""


def run(work: Path, scale: int) -> Iterator[Row]:
    side_km = round(10 * math.sqrt(scale))
    for name, (tile, lat, lon, interval_m) in TERRAINS.items():
        if scale > 1:  # A larger block fits only in the middle of its tile.
            lat, lon = lat // 1 + 0.5, lon // 1 + 0.5
        folder, dem = work / name, reference(f"data/srtm/{tile}.hgt")
        run_tool("make_scan", dem, lat, lon, folder, "--km", side_km, "--interval", interval_m)
        yield from _compare(f"{side_km} km of {name}", folder, interval_m, 3 if scale == 1 else 1)


def _compare(title: str, folder: Path, interval_m: int, repeats: int) -> Iterator[Row]:
    lines, truth, dem = folder / "contours.geojson", folder / "truth.tif", folder / "dem.tif"

    def trial(*command: object, repeats: int = 1) -> tuple[Timing, float]:
        timing = measure([*command, dem], repeats=repeats)
        return timing, score_dem(dem, truth, interval_m)["rmse_m"]

    options = "--field", "elevation", "--resolution", RESOLUTION_M, "--overwrite", "-o"
    timing, rmse_m = trial(TERRAIN, "grid", lines, *options, repeats=repeats)
    peers = {"TIN": trial(sys.executable, "-c", _TIN, lines, truth, repeats=repeats)}
    has_grass = has_peer("grass")
    if has_grass:
        peers["r.surf.contour"] = trial(*in_grass(_GRASS, truth), lines, truth)
    absent = "" if has_grass else "; r.surf.contour missing"
    ratio = rmse_m / min(peer_m for _, peer_m in peers.values())
    yield Row(
        f"grid, {title}: RMSE",
        f"{rmse_m:.2f} m, {ratio:.2f} of the better peer",
        "; ".join(f"{name} {peer_m:.2f} m" for name, (_, peer_m) in peers.items()) + absent,
        f"at most {TARGET_RATIO} of the better peer",
        ratio <= TARGET_RATIO if has_grass else None,
    )
    timings = "; ".join(f"{name} {peer}" for name, (peer, _) in peers.items())
    yield Row(f"grid, {title}: time", timing, timings + absent)
