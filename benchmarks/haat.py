"""Height above average terrain: its speed across Canada, and its agreement with SPLAT!."""

import re
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import TERRAIN, Row, has_peer, measure, reference
from pipelines.analysis import Averaging, haat
from terrain_io import open_terrain

_MILE_KM = 1.609344
_COMPARED_SITES = 20


def run(work: Path, scale: int) -> Iterator[Row]:
    recipe, table, count = work / "recipe.toml", work / "sites.csv", 10_000 * scale
    source = reference("data/dted/canada")
    recipe.write_text(f'output = "db"\n[[source]]\nkind = "raster"\npath = "{source}"\n')
    measure([TERRAIN, "build", recipe], repeats=1)
    rng = np.random.default_rng(0)
    places = rng.uniform([42, -141], [83, -52], (5 * count, 2))
    places = places[open_terrain(work / "db").covers(*places.T)][:count]
    np.savetxt(table, places, "%.5f", ",", header="lat,lon", comments="")
    options = "--points", table, "--height", 50, "--format", "csv"
    timing, limit = measure([TERRAIN, "haat", work / "db", *options]), 5 * scale
    job = f"terrain haat, {len(places):,} sites"
    yield Row(job, timing, "", f"{limit} s", timing.seconds <= limit)
    if scale == 1:
        yield _beside_splat(work, rng)


def splat_ehaat_m(folder: Path, lat: float, lon: float, height_m: float) -> float:
    """What SPLAT! reports for a site in the western hemisphere, from the SDF tiles in `folder`."""
    (folder / "site.qth").write_text(f"site\n{lat}\n{-lon}\n{height_m}m\n")
    # SPLAT! insists on a receiver.
    (folder / "far.qth").write_text(f"far\n{lat + 0.01}\n{-lon}\n10m\n")
    command = ["splat", "-t", "site", "-r", "far", "-metric"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    report = (folder / "site-site_report.txt").read_text("latin-1")
    return float(re.findall(r"above average terrain: (\S+) meters", report)[0])


def _beside_splat(work: Path, rng: np.random.Generator) -> Row:
    job, tile = f"EHAAT less SPLAT!'s, {_COMPARED_SITES} sites", reference("data/srtm/N44W072.hgt")
    if not has_peer("splat"):
        return Row(job, "", "splat: missing")
    (work / tile.name).symlink_to(tile)
    subprocess.run(["srtm2sdf", tile.name], cwd=work, check=True, capture_output=True)
    # On posts, since SPLAT! takes the nearest one as the site's ground.
    places = rng.integers([200, 300], [1000, 900], (_COMPARED_SITES, 2)) / 1200 + [44, -72]
    its_ranges = Averaging(min_range_km=2 * _MILE_KM, range_km=10 * _MILE_KM)
    ours = haat(tile, *places.tolist(), height_m=50, averaging=its_ranges).ehaat_m
    gaps_m = abs(ours - [splat_ehaat_m(work, lat, lon, 50) for lat, lon in places])
    return Row(job, f"{np.median(gaps_m):.2f} m at the median, {gaps_m.max():.2f} m at most")
