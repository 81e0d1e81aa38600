"""Hand-scaled sheets: the time to check and build many, and what the checks find."""

import random
import shutil
from collections.abc import Iterator
from functools import cache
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
from benchmarks.sheet_slips import LINE_SLIPS, SHEET_SLIPS, Slip, drop_letter, moved_m, read, write
from pipelines.handscaled import check_sheets, scale_sheets
from pipelines.handscaled.scale import Scaling, scale_sheet
from pipelines.runtime.workers import Workers
from terrain_io.geo.bilinear import Samples
from terrain_io.geo.nts import NtsSheet, sheets_in

SHEETS = 500
TARGET_S = 15
SHIFT_FT = 330  # 100 m
FAULTS_A_SHEET = 25
SLIPS_A_SHEET = 3  # Each kind of slip is made this often.
HARMFUL_M = 60
# Each has an SRTM tile, its south-west corner and the contour interval in feet.
COUNTRY = {
    "hills": ("N44W072", 44, -72, 50),
    "Cascades": ("N47W122", 47, -122, 100),
    "Rockies": ("N51W116", 51, -116, 100),
}
# No threshold was chosen on this ground.
UNSEEN_COUNTRY = {
    "prairie": ("N49W111", 49, -111, 25),
    "Purcells": ("N50W117", 50, -117, 100),
    "Columbia valley": ("N51W117", 51, -117, 100),
}


def run(work: Path, scale: int) -> Iterator[Row]:
    yield from _speed(work, SHEETS * scale)
    if scale == 1:
        yield from _scale_clean_sheets(work)
        yield from second_check(work)
        for name, countries in (("tuned on", COUNTRY), ("unseen", UNSEEN_COUNTRY)):
            yield from planted_slips([work / each for each in countries], work / "slips", name)


def _scale_clean_sheets(work: Path) -> Iterator[Row]:
    for country, (tile, south, west, interval) in (COUNTRY | UNSEEN_COUNTRY).items():
        folder, sheets = work / country, sheets_in(west, south, west + 1, south + 1)
        dem = reference(f"data/srtm/{tile}.hgt")
        run_tool("make_sheets", dem, folder, *sheets, f"--interval-ft={interval}")
        alarms = len(check_sheets(folder).findings) / len(sheets)
        yield Row(f"false alarms, {country}", f"{alarms:.2f} a sheet", "", "under 1", alarms < 1)
        scale_sheets(dem, work / "own", interval=interval, overwrite=True)
        own = len(check_sheets(work / "own").findings)
        yield Row(f"findings in our own sheets, {country}", own, "", "0", not own)
        remove(work / "own")


def planted_slips(folders: list[Path], scratch: Path, name: str) -> Iterator[Row]:
    """Plant each kind of slip in each sheet, among its neighbours and, for lines, alone too."""
    sheets = [path for folder in folders for path in sorted(folder.glob("[0-9]*"))]
    for is_alone, slips in ((False, SHEET_SLIPS | LINE_SLIPS), (True, LINE_SLIPS)):
        total = []
        for kind, slip in slips.items():
            found = [each for path in sheets for each in _try_slip(path, scratch, slip, is_alone)]
            total += found
            where = "a lone sheet" if is_alone else "with neighbours"
            yield Row(f"{kind}, {name}, {where}", f"{sum(found)} of {len(found)}")
        score, is_met = f"{sum(total)} of {len(total)}", bool(np.mean(total) >= 0.95)
        yield Row(f"all slips, {name}, {where}", score, "", "95%", is_met)
    found = [_try_letter(path, scratch, seed) for path in sheets for seed in range(SLIPS_A_SHEET)]
    yield Row(f"a letter dropped, {name}", f"{sum(found)} of {len(found)}")


def _try_slip(clean: Path, scratch: Path, slip: Slip, is_alone: bool) -> Iterator[bool]:
    """Tell, for each planted slip that does harm, whether a new finding names it."""
    remove(scratch)
    shutil.copytree(clean.parent, scratch, ignore=lambda _, names: names if is_alone else [])
    lines, faulty = read(clean.read_text()), Path(shutil.copy(clean, scratch))
    known = _alarms_when_clean(clean)
    for seed in range(SLIPS_A_SHEET):
        typed, words = slip(lines, random.Random(f"{clean.name}{slip.__name__}{seed}"))
        if moved_m(lines, typed) > HARMFUL_M:
            faulty.write_text(write(typed))
            new = [each for each in check_sheets(faulty).findings if each.cause not in known]
            yield any(clean.name in str(each) and words in each.cause for each in new)


@cache
def _alarms_when_clean(path: Path) -> set[str]:
    return {finding.cause for finding in check_sheets(path).findings}


def _try_letter(sheet: Path, scratch: Path, seed: int) -> bool:
    clean, faulty = sheet.with_name(f"X{sheet.name}"), scratch / f"X{sheet.name}"
    faulty.write_text(drop_letter(clean.read_text(), random.Random(f"{sheet.name}{seed}")))
    return any(finding.code == "letter-count" for finding in check_sheets(faulty).findings)


def second_check(work: Path) -> Iterator[Row]:
    for country, (_, south, west, interval) in COUNTRY.items():
        folder, sheets = work / country, sheets_in(west, south, west + 1, south + 1)
        for manner, skips in (("misread", True), ("redrawn", False)):
            found = [
                _is_found(folder / str(sheet), work / f"{sheet}/{sheet}", interval, skips, seed)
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
    faulty.parent.mkdir(exist_ok=True)
    faulty.write_text("\n".join(lines))
    heading = max(i for i in range(planted.start) if lines[i].startswith("NS"))
    return any(
        f"{lines[heading]} " in suspect.message
        and (suspect.line or 0) <= planted.stop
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
