"""The peer of a build or a conversion: gdalbuildvrt and gdalwarp making the same grids."""

import os
import shlex
import shutil
import subprocess
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from pathlib import Path

import rasterio

from benchmarks.harness import MAX_MB, Row, Timing, best, measure
from terrain_io import Window, open_database

# This is our kernel, and also the quicker of GDAL's two.
BILINEAR = "-r bilinear -wo XSCALE=1 -wo YSCALE=1"
_THREADED = "-multi -wo NUM_THREADS=2 --config GDAL_NUM_THREADS 2"
_COMMON = "-q -overwrite -wm 256 -ovr NONE"
_PACKING = "-ot Int16 -co TILED=YES -co COMPRESS=DEFLATE -co PREDICTOR=2 -co ZLEVEL=1"


def gdal_program(name: str) -> str | None:
    """Find one of GDAL's programs: in the folder that TERRAIN_GDAL names, or else on the PATH."""
    return shutil.which(name, path=os.environ.get("TERRAIN_GDAL") or None)


@cache
def gdal_version() -> str:
    """Name the peer, such as "GDAL 3.13.3"."""
    said = subprocess.check_output([gdal_program("gdalwarp") or "", "--version"], text=True)
    return " ".join(said.replace(",", " ").split()[:2])


@dataclass(frozen=True)
class Race:
    """Our time for a job and GDAL's; None if GDAL is missing."""

    ours: Timing
    peer: Timing | None

    def row(self, job: str, speed_up: float | None = None) -> Row:
        """Report it. It must stay under 1 GB, and reach `speed_up` if one is given."""
        target = f"{speed_up} times, under 1 GB" if speed_up else "under 1 GB"
        is_small = self.ours.peak_mb < MAX_MB
        if not self.peer:
            return Row(job, self.ours, "GDAL is missing", target, None if speed_up else is_small)
        ratio = self.peer.seconds / self.ours.seconds
        peer = f"{gdal_version()}, {self.peer}: {ratio:.2f} times ours"
        return Row(job, self.ours, peer, target, is_small and ratio >= (speed_up or 0))


def race(
    ours: Callable[[], Timing],
    output: Path,
    files: Sequence[Path],
    resampling: str,
    rounds: int,
) -> Race:
    """Time `ours`, which makes a data base or a GeoTIFF at `output`, and GDAL, by turns.

    GDAL joins `files` and warps them to the same grids. With more than one round and one zone, it
    also tries two zones at once, and keeps to the quicker way.
    """
    our_runs = [ours()]
    if not (gdalwarp := gdal_program("gdalwarp")):
        return Race(best([*our_runs, *(ours() for _ in range(rounds - 1))]), None)
    mosaic, listing, calls = (output.with_name(n) for n in ("all.vrt", "files.txt", "calls.txt"))
    listing.write_text("\n".join(map(str, files)))
    grids = list(_zone_grids(output)) if output.is_dir() else [_one_grid(output)]
    calls.write_text(
        "".join(
            f"{_COMMON} {_THREADED} {resampling} {grid}"
            f" {shlex.join([str(mosaic), str(output.with_name(f'peer{number}.tif'))])}\n"
            for number, grid in enumerate(grids)
        )
    )
    join = [gdal_program("gdalbuildvrt"), "-q", "-resolution", "highest"]
    join += ["-input_file_list", listing, mosaic]

    def peer(at_once: int) -> Timing:
        return measure(join, ["xargs", "-a", calls, "-L", 1, "-P", at_once, gdalwarp], repeats=1)

    trials = {at_once: peer(at_once) for at_once in (1, 2)[: min(rounds, len(grids))]}
    quicker = min(trials, key=lambda at_once: trials[at_once].seconds)
    peer_runs = [trials[quicker]]
    for _ in range(rounds - 1):
        our_runs.append(ours())
        peer_runs.append(peer(quicker))
    return Race(best(our_runs), best(peer_runs))


def _zone_grids(folder: Path) -> Iterator[str]:
    """Give gdalwarp's options for each zone of a data base, with no compression."""
    database = open_database(folder)
    zones: dict[tuple[int, bool], list[Window]] = {}
    for sheet, window in database.sheet_windows().items():
        zones.setdefault((sheet.zone, sheet.band < 0), []).append(window)
    ellipsoid = "+ellps=clrk66 +towgs84=-10,158,187" if database.datum.is_nad27 else "+datum=WGS84"
    for (zone, _), windows in zones.items():
        w = reduce(Window.union, windows)
        box = " ".join(str(500 * edge - 250) for edge in (w.x0, w.y0, w.x1, w.y1))
        yield f"-t_srs '+proj=utm +zone={zone} {ellipsoid}' -tr 500 500 -te {box}"


def _one_grid(geotiff: Path) -> str:
    """Give gdalwarp's options for a GeoTIFF like ours, packed in the same way."""
    with rasterio.open(geotiff) as file:
        box, size = " ".join(map(str, file.bounds)), f"{file.width} {file.height}"
        return f"-t_srs {file.crs} -te {box} -ts {size} -dstnodata {file.nodata} {_PACKING}"
