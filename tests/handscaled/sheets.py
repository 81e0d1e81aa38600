"""Sheets for tests, and a literal reading of them. Neither uses the code under test."""

import re
from bisect import bisect
from collections import defaultdict
from functools import cache
from statistics import fmean

import numpy as np
import pyproj

from pipelines.build.run import build
from pipelines.handscaled import check_sheets
from pipelines.runtime.workers import Workers
from terrain_io import Window, open_database
from tests.makers import write_recipe

FOOT_M = 0.3048
CODES = {"G": 1, "W": 2, "F": 3, "B": 3, "R": 4, "M": 5, "S": 6, "U": 7}
CORNERS = {  # (west, south). 41H-13 and 41G-16 lie west of zone 17's central meridian.
    "41H-13": (-82.0, 45.75),
    "41H-14": (-81.5, 45.75),
    "41I-04": (-82.0, 46.0),
    "41I-03": (-81.5, 46.0),
    "31F-13": (-78.0, 45.75),
    "31E-16": (-78.5, 45.75),
}
REPORT_EXAMPLE = """\
NS LINE 22.5
0775 67.5
0775 68.7
0750 68.9
0739 69.1
0739 72.0
0750 72.1
0775 75.6
0775 76.8
NS LINE 23.0
0750 66.5
0739 66.6
0739 71.0
0750 71.8
0775 75.6
0800 76.7
0800 78.5
0775 78.6
0750 79.2
0675 79.3
0655 79.5
"""


def hills_ft(x_m, y_m):
    return 1500 + 500 * np.sin(y_m / 1700 + x_m / 2900) + 300 * np.cos(x_m / 2100 - y_m / 3700)


def zone_of(name):
    return int((CORNERS[name][0] + 186) // 6)


def km(metres):
    return f"{round(metres / 100) % 1000 / 10:04.1f}"


@cache
def scaled(name, ground=hills_ft, interval=50, exact=False):
    """(NS lines, surface letters), with 0.6 km of overlap on a zone's edge."""
    west, south = CORNERS[name]
    east, overlap = west + 0.5, 0.0078
    west, east = west - overlap * (west % 6 == 0), east + overlap * (east % 6 == 0)
    utm = pyproj.Proj(26700 + zone_of(name))
    x, y = utm([west, west, east, east], [south, south + 0.25] * 2)
    northings = np.arange(min(y) // 500 * 500 - 500, max(y) + 500, 50)
    lines, records = [], []
    for easting in np.arange(min(x) // 500 * 500, max(x), 500):
        lon, lat = utm(np.full_like(northings, easting), northings, inverse=True)
        inside = np.flatnonzero(
            (lon >= west) & (lon < east) & (lat >= south) & (lat < south + 0.25)
        )
        if not inside.size:
            continue
        run = northings[inside[0] : inside[-1] + 2]
        feet = ground(easting, run) + 0 * run
        lines.append(f"NS LINE {km(easting)}")
        crossed = np.flatnonzero(np.diff(feet // interval))
        for y_m, south_ft, north_ft in np.c_[
            run[crossed], feet[crossed], feet[crossed + 1]
        ].tolist():
            low, high = sorted((int(south_ft // interval), int(north_ft // interval)))
            levels = range((low + 1) * interval, (high + 1) * interval, interval)
            for level in levels if north_ft > south_ft else levels[::-1]:
                place = y_m + 50 * (level - south_ft) / (north_ft - south_ft)
                lines.append(f"{level:04.0f} {f'{place / 1000:.3f}' if exact else km(place)}")
        if (nodes := run[:-1][run[:-1] % 500 == 0]).size:
            letters = "".join("GWFRMSUB"[int(n / 500 + 3 * easting / 500) % 8] for n in nodes)
            records.append(f"{km(easting)} {km(nodes[0])} {letters}")
    return "\n".join(lines) + "\n", "\n".join(records) + "\n"


def write_sheets(folder, *names, **how):
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        heights, letters = scaled(name, **how)
        (folder / name).write_text(heights)
        (folder / f"X{name}").write_text(letters)
    return folder


def build_sheets(folder, *others, settings=None, **options):
    """Build folder/sheets, and then any other sources, into folder/db."""
    source = {"kind": "nsline", "path": "sheets", **options}
    recipe = write_recipe(folder, source, *others, **settings or {})
    return build(recipe, workers=Workers(1))


def check(path, **options):
    """Check in this process, which is much quicker than starting workers for a few files."""
    return check_sheets(path, workers=Workers(1), **options)


def node(folder, x_km, y_km, zone=17):
    """(height, code) at one node of folder/db."""
    x, y = round(x_km * 2), round(y_km * 2)
    heights_m, codes = open_database(folder / "db").read(Window(zone, x, y, x + 1, y + 1))
    return float(heights_m[0, 0]), int(codes[0, 0])


def nodes(folder, window):
    """(x_m, y_m, heights_m, codes) over a window of folder/db."""
    x_m, y_m = np.meshgrid(window.eastings_m, window.northings_m)
    return x_m, y_m, *open_database(folder / "db").read(window)


def read_literally(files, centres_km):
    """Each grid line's entries, and each node's code. Give the files from south to north."""
    entries, codes = defaultdict(list), {}
    for path, (x_km, y_km) in zip(files, centres_km, strict=True):

        def whole_m(text, near_km):
            return round((float(text) + round((near_km - float(text)) / 100) * 100) * 1000)

        for line in path.read_text().splitlines():
            if heading := re.match("NS LINE (.*)", line):
                easting_m = whole_m(heading[1], x_km)
            else:
                feet, northing = line.split()
                entries[easting_m].append((whole_m(northing, y_km), int(feet)))
        for line in path.with_name(f"X{path.name}").read_text().splitlines():
            easting, northing, letters = line.split()
            for step, letter in enumerate(letters):
                codes[whole_m(easting, x_km), whole_m(northing, y_km) + 500 * step] = CODES[letter]
    return {x: sorted(own, key=lambda entry: entry[0]) for x, own in entries.items()}, codes


def linear_m(entries, y_m):
    """Interpolate a height between sorted (northing, feet) entries."""
    first, stop = bisect(entries, (y_m, -np.inf)), bisect(entries, (y_m, np.inf))
    on, south, north = entries[first:stop], entries[:first][-1:], entries[stop : stop + 1]
    if on or not (south and north):
        return FOOT_M * fmean([feet for _, feet in on or south + north] or [np.nan])
    (y0, feet0), (y1, feet1) = south + north
    return FOOT_M * (feet0 + (feet1 - feet0) * (y_m - y0) / (y1 - y0))


def assert_as_read(folder, zone, entries, codes):
    """Every lettered node has its code, and a height within 0.6 m of plain interpolation."""
    x, y = np.array(list(codes)).T // 500
    window = Window(zone, x.min(), y.min(), x.max() + 1, y.max() + 1)
    _, _, heights_m, found = nodes(folder, window)
    expected_m = [linear_m(entries.get(x_m, []), y_m) for x_m, y_m in codes]
    at = y - window.y0, x - window.x0
    np.testing.assert_array_equal(found[at], list(codes.values()))
    np.testing.assert_allclose(heights_m[at], expected_m, atol=0.6, rtol=0)
    assert np.count_nonzero(found) == len(codes)


def retype(path, change):
    """Apply `change` to every height in a file."""
    text = re.sub(r"(?m)^\d+(?= )", lambda feet: f"{change(int(feet[0])):04.0f}", path.read_text())
    path.write_text(text)


def rewrite_lines(path, change):
    """Apply `change` to a file's NS lines, each a list of its heading and its entries."""
    lines = [each.splitlines(True) for each in re.split("(?=NS LINE)", path.read_text())[1:]]
    path.write_text("".join(map("".join, change(lines))))
