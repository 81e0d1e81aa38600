"""Hand-scaled sheets: the time to check and build many, and what the second check finds."""

import random
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.harness import (
    TERRAIN,
    Row,
    measure,
    reference,
    remove,
    run_tool,
)
from pipelines.handscaled import check_sheets
from pipelines.handscaled.scale import Scaling, scale_sheet
from pipelines.runtime.workers import Workers
from terrain_io.geo.bilinear import Samples
from terrain_io.geo.nts import NtsSheet, sheets_in

SHEETS = 500
TARGET_S = 15
SHIFT_FT = 330  # 100 m
FAULTS_A_SHEET = 25
COUNTRY = {  # the SRTM tile, its south-west corner and the contour interval in feet
    "hills": ("N44W072", 44, -72, 50),
    "Cascades": ("N47W122", 47, -122, 100),
    "Rockies": ("N51W116", 51, -116, 100),
}


def run(work: Path, scale: int) -> Iterator[Row]:
    yield from _speed(work, SHEETS * scale)
    if scale == 1:
        yield from second_check(work)


def second_check(work: Path) -> Iterator[Row]:
    for country, (tile, south, west, interval) in COUNTRY.items():
        folder, sheets = work / country, sheets_in(west, south, west + 1, south + 1)
        dem = reference(f"data/srtm/{tile}.hgt")
        run_tool("make_sheets", dem, folder, *sheets, f"--interval-ft={interval}")
        alarms = len(check_sheets(folder).suspects) / len(sheets)
        yield Row(f"false alarms, {country}", f"{alarms:.2f} a sheet", "", "under 1", alarms < 1)
        for manner, skips in (("misread", True), ("redrawn", False)):
            found = [
                _is_found(folder / str(sheet), work / str(sheet), interval, skips, seed)
                for sheet in sheets
                for seed in range(FAULTS_A_SHEET)
            ]
            yield Row(
                f"100 m over 2 to 6 km found, {country}, {manner}",
                f"{sum(found)} of {len(found)}",
                *(("", "90%", bool(np.mean(found) >= 0.9)) if country == "hills" else ()),
            )


def _speed(work: Path, count: int) -> Iterator[Row]:
    folder = work / "sheets"
    folder.mkdir()
    sheets = sorted(sheets_in(-130, 45, -65, 60), key=lambda sheet: sheet.west)[:count]
    sizes = Workers().map("scale", _write_sheet, [(folder, sheet) for sheet in sheets])
    recipe = work / "recipe.toml"
    recipe.write_text('[[source]]\nkind = "nsline"\npath = "sheets"\n')
    build, target_s = [TERRAIN, "build", recipe], TARGET_S * count / SHEETS
    timing = measure(build, before=lambda: remove(work / "db"), repeats=2)
    job = f"check and build {count} sheets of {np.mean(sizes) / 1000:.0f} kB"
    yield Row(
        job, timing, "1982: 2 to 10 min a sheet", f"{target_s:g} s", timing.seconds <= target_s
    )
    yield Row("the same, nothing changed", measure(build, repeats=1))
    yield Row(f"check {count} sheets", measure([TERRAIN, "check", folder], repeats=1))


def _write_sheet(job: tuple[Path, NtsSheet]) -> int:
    folder, sheet = job
    texts = scale_sheet(sheet, _rolling_hills, Scaling())
    for name, text in texts.items():
        (folder / name).write_text(text)
    return len(texts[str(sheet)])


def _rolling_hills(lat: np.ndarray, lon: np.ndarray) -> Samples:
    heights_m = 600 + 200 * np.sin(50 * lat + 30 * lon) + 75 * np.sin(130 * lat - 45 * lon)
    return Samples(heights_m, (heights_m // 100 % 7 + 1).astype(np.uint8))


def _is_found(clean: Path, faulty: Path, interval: int, skips: bool, seed: int) -> bool:
    lines, planted = _plant(
        clean.read_text(), interval, skips, random.Random(f"{clean.name}{seed}")
    )
    faulty.write_text("\n".join(lines))
    heading = max(i for i in range(planted.start) if lines[i].startswith("NS"))
    return any(
        f"{lines[heading]} " in suspect.message
        and suspect.line <= planted.stop
        and int(suspect.message.split()[-4]) > planted.start
        for suspect in check_sheets(faulty).suspects
    )


def _plant(text: str, interval: int, skips: bool, chance: random.Random) -> tuple[list[str], range]:
    """Shift the entries on a stretch of one line; returns the file's lines, and which are wrong.

    A misread stretch skips contours at its ends. A redrawn one has a cliff of them there instead.
    """
    lines = text.splitlines()
    headings = [i for i, line in enumerate(lines) if line.startswith("NS")]
    shift = chance.choice([-1, 1]) * round(SHIFT_FT / interval) * interval
    while True:
        heading, stop = chance.choice(list(pairwise([*headings, len(lines)])))
        entries = [line.split() for line in lines[heading + 1 : stop]]
        places_km = np.unwrap([float(km) for _, km in entries], period=100)
        if len(entries) < 10:
            continue
        first = int(places_km.searchsorted(chance.uniform(places_km[0], places_km[-1])))
        last = int(places_km.searchsorted(places_km[first] + chance.uniform(2, 6)))
        if last < len(entries):
            break
    wrong = [(int(height) + shift, km) for height, km in entries[first : last + 1]]
    if not skips:
        steps = range(0, shift, interval if shift > 0 else -interval)
        wrong[:0] = [(int(entries[first][0]) + step, entries[first][1]) for step in steps]
        wrong += [(int(entries[last][0]) + step, entries[last][1]) for step in reversed(steps)]
    start = heading + 1 + first
    lines[start : heading + 2 + last] = [f"{height:04d} {km}" for height, km in wrong]
    return lines, range(start, start + len(wrong))
