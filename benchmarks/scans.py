"""`terrain scan` on worn separates, on real and drawn colour sheets, and on a whole separate.

No open tool goes from a scan to heights unaided. The peer is GRASS's r.thin and r.surf.contour,
given what its user would have to supply: the true height of every pixel of ink.
"""

import json
import os
import tomllib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import rasterio
import shapely
from rasterio.warp import Resampling, reproject

from benchmarks.harness import (
    TERRAIN,
    Row,
    has_peer,
    in_grass,
    measure,
    reference,
    run_tool,
    score_dem,
)
from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.label.screening import likely_numbers
from pipelines.contours.scan.place import place_scan
from pipelines.contours.scan.reading import trace_image
from pipelines.contours.scan.trace.network import connect
from terrain_io.exchange.images import read_image
from training.maps.examples import STYLES

# The tile, the block's centre and the interval. None of these blocks was used to set a constant.
TERRAINS = {
    "hills": ("N44W072", 44.55, -71.75, 20),
    "mountains": ("N47W122", 47.4, -121.55, 40),
    "prairie": ("N49W111", 49.75, -110.55, 10),
}

# The networks were not trained on these sheets.
_KEPT_OUT = "anarbe_shaded", "metsantan_1982", "san_francisco_1947"
_WANTED_GOOD = {"guided": 7, "unguided": 5, "alone": 2}

_GRASS = """set -e
r.external input="$1" output=ink
g.region raster=ink
r.thin input=ink output=thin
r.mapcalc "lines = if(isnull(thin), null(), ink)"
g.region res=25 -a
r.resamp.stats input=lines output=coarse method=mode
r.surf.contour input=coarse output=dem
r.out.gdal -f input=dem output="$2" type=Float32 --overwrite
"""


def run(work: Path, scale: int) -> Iterator[Row]:
    """Yield the benchmark's rows. At a larger scale, time one separate of ten times the area."""
    if scale > 1:
        yield from _whole_separate(work)
        return
    for seed, (name, (tile, lat, lon, interval_m)) in enumerate(TERRAINS.items(), 11):
        dem, options = reference(f"data/srtm/{tile}.hgt"), ("--interval", interval_m, "--worn")
        run_tool("make_scan", dem, lat, lon, work / name, "--seed", seed, *options)
        yield from _worn(name, work / name, interval_m)
    yield from _mount_stickney(work)
    yield from _real_sheets()
    yield from _printed_heights()
    yield from _styles(work)


def _worn(name: str, folder: Path, interval_m: int) -> Iterator[Row]:
    timing = measure(_scan_command(folder, interval_m, 25))
    score = score_dem(folder / "dem.tif", folder / "truth.tif", interval_m)
    peer_score = peer_timing = "GRASS missing"
    if has_peer("grass"):
        ink, dem = _ink_with_true_heights(folder, interval_m), folder / "grass.tif"
        peer_timing = f"GRASS {measure([*in_grass(_GRASS, ink), ink, dem], repeats=1)}"
        peer_score = _text(score_dem(dem, folder / "truth.tif", interval_m))
        peer_score = f"GRASS, with every line labelled: {peer_score}"
    yield Row(
        f"scan, 10 km of worn {name}, index labels only",
        _text(score),
        peer_score,
        "RMSE 0.25 interval, 1% off by one, 98% covered",
        score["rmse_intervals"] <= 0.25
        and score["off_by_an_interval"] <= 0.01
        and score["covered"] >= 0.98,
    )
    yield Row(f"scan, 10 km of worn {name}: time", timing, peer_timing)


def _mount_stickney(work: Path) -> Iterator[Row]:
    image, dem = reference("data/scans/usgs24k_mount_stickney_1989.jpg"), work / "stickney.tif"
    guide = reference("data/dted/canada/w122/n47.dt0")
    options = "--gcp-crs", "EPSG:4267", "--interval", 40, "--unit", "ft", "--resolution", 30
    timing = measure([TERRAIN, "scan", image, "--guide", guide, *options, "-o", dem], repeats=1)
    rmse_m = score_dem(dem, reference("data/srtm/N47W122.hgt"), 12.192)["rmse_m"]
    job = "scan, Mount Stickney in colour, corners and a guide"
    yield Row(f"{job}: RMSE against SRTM", f"{rmse_m:.1f} m", "", "35 m", rmse_m <= 35)
    yield Row(
        f"{job}: time", timing, "", "60 s, 2 GB", timing.seconds < 60 and timing.peak_mb <= 2000
    )


def _real_sheets() -> Iterator[Row]:
    """Score the real sheets with a guide, without one, and from the image alone."""
    os.environ["PATH"] = f"{Path(TERRAIN).parent}{os.pathsep}{os.environ['PATH']}"
    for mode, wanted in _WANTED_GOOD.items():
        printed = run_tool("score_scans", reference("data/scans/sheets"), mode)
        scores = {name: rest for name, *rest in (r.split(None, 2) for r in printed.splitlines())}
        for name, (verdict, figures) in scores.items():
            yield Row(f"scan, {name}{_mark(name)}, {mode}", f"{verdict}: {figures}")
        verdicts = [verdict for verdict, _ in scores.values()]
        good, misleading = verdicts.count("GOOD"), verdicts.count("MISLEADING")
        figures = f"{good} of {len(scores)} good, {misleading} misleading"
        yield Row(
            f"scan, real sheets, {mode}",
            figures,
            "",
            f"{wanted} good, none misleading",
            good >= wanted and not misleading,
        )


def _mark(name: str) -> str:
    return " (kept out)" if name in _KEPT_OUT else ""


def _printed_heights() -> Iterator[Row]:
    """Hold the numbers that are read in a crop of each sheet against the legible ones."""
    crops = tomllib.loads(Path(__file__).with_name("printed_heights.toml").read_text())
    totals = np.zeros(3, int)
    for name, crop in crops.items():
        folder, box = reference(f"data/scans/sheets/{name}"), shapely.box(*crop["crop"])
        case = tomllib.loads((folder / "case.toml").read_text())
        strokes = trace_image(folder / case["image"], box.buffer(60, join_style="mitre"))
        numbers = likely_numbers(strokes.numbers, case["interval"], 0, connect(strokes).index_step)
        read = Counter(n.value for n in numbers if shapely.contains_xy(box, *n.place))
        counts = (read & Counter(crop["heights"])).total(), len(crop["heights"]), read.total()
        totals += counts
        yield Row(
            f"numbers, {name}{_mark(name)}", "{} right of {} legible; {} read".format(*counts)
        )
    found, right = totals[0] / totals[1:]
    figures = f"{found:.0%} are read, and {right:.0%} of the readings are right"
    yield Row("numbers, all crops", figures, "", "70%, 95%", found >= 0.7 and right >= 0.95)


def _styles(work: Path) -> Iterator[Row]:
    """Score drawn sheets of styles that the real ones lack."""
    for name, style in STYLES.items():
        sheet, dem = style(1200), work / "style.tif"
        options = "--interval", sheet.style.interval, "--resolution", 30, "--json", "--overwrite"
        inputs = sheet.save(work), "--guide", sheet.save_guide(work / "guide.tif")
        report = json.loads(
            measure([TERRAIN, "scan", *inputs, *options, "-o", dem], repeats=1).stdout
        )
        found_m, true_m = sheet.sampled(dem)
        errors_m = (found_m - true_m)[true_m > 0]
        rmse_m = float(np.sqrt(np.nanmean(errors_m**2)))
        yield Row(
            f"scan, a drawn sheet: {name}",
            f"{rmse_m:.1f} m on {np.isfinite(errors_m).mean():.0%}; says {report['quality']},"
            f" {report['expected_error_m']} m",
            "",
            "within 1.5 intervals, or doubtful",
            rmse_m <= 1.5 * sheet.style.interval or report["quality"] == "doubtful",
        )


def _whole_separate(work: Path) -> Iterator[Row]:
    run_tool(
        "make_scan", reference("data/srtm/N44W072.hgt"), 44.5, -71.5, work, "--km", 33, "--worn"
    )
    timing = measure(_scan_command(work, 20, 50), repeats=1)
    job = "scan, a worn 46-megapixel separate to 50 m"
    is_met = timing.seconds <= 60 and timing.peak_mb <= 2000
    yield Row(f"{job}: time", timing, "", "60 s, 2 GB", is_met)
    yield Row(job, _text(score_dem(work / "dem.tif", work / "truth.tif", 20)))


def _scan_command(folder: Path, interval_m: int, resolution_m: int) -> list[object]:
    files = folder / "scan.png", "--labels", folder / "labels-index.csv", "-o", folder / "dem.tif"
    options = "--interval", interval_m, "--resolution", resolution_m, "--overwrite"
    return [TERRAIN, "scan", *files, *options]


def _ink_with_true_heights(folder: Path, interval_m: int) -> Path:
    placement = place_scan(ScanFiles.beside(folder / "scan.png"))
    assert placement
    with rasterio.open(folder / "truth.tif") as truth:
        heights_m = truth.read(
            1, out_shape=(truth.height * 5, truth.width * 5), resampling=Resampling.bilinear
        )
        transform = truth.transform @ truth.transform.scale(1 / 5)
        profile = truth.profile | {"dtype": "int32", "nodata": -1, "transform": transform}
    paper = np.ones(heights_m.shape, np.uint8)
    reproject(
        read_image(folder / "scan.png"),
        paper,
        src_transform=placement.transform,
        dst_transform=transform,
        src_crs=profile["crs"],
        dst_crs=profile["crs"],
        resampling=Resampling.nearest,
    )
    profile["height"], profile["width"] = paper.shape
    with rasterio.open(folder / "ink.tif", "w", **profile) as file:
        file.write(np.where(paper, -1, np.rint(heights_m / interval_m) * interval_m), 1)
    return folder / "ink.tif"


def _text(score: dict[str, float]) -> str:
    return (
        f"RMSE {score['rmse_intervals']:.3f} interval, {score['off_by_an_interval']:.2%} off by"
        f" one, {score['covered']:.1%} covered"
    )
