"""Profiles for propagation models: ITM's PFL, and the CSV of ITU-R Study Group 3's data bank."""

import re
from dataclasses import dataclass

import numpy as np

from terrain_io.geo.places import Place
from terrain_io.pagefile.words import Surface
from terrain_io.support.arrays import Codes, Floats, Ints

MIN_SG3_POINTS = 5
_COVER = {  # the format's cover code, and a height for that cover in metres
    Surface.UNKNOWN: (2, 0),
    Surface.TREES: (4, 15),
    Surface.BARE: (2, 0),
    Surface.FRESH_WATER: (1, 0),
    Surface.SUBURBAN: (3, 10),
    Surface.MARSH: (2, 0),
    Surface.SEA: (1, 0),
    Surface.URBAN: (5, 20),
}
SG3_COVER_HEIGHTS_M: tuple[float, ...] = tuple(_COVER[code][1] for code in Surface)
_SEA, _COAST, _INLAND = 1, 3, 4
_COAST_HEIGHT_M, _COAST_WIDTH_M = 100, 50_000
_MEASUREMENT_COLUMNS = 18
# The reference readers look for these anywhere in a line's first cell, even in the title.
_KEYWORD_JOINTS = re.compile(r"(?i)(?<=freq)(?=uency)|(?<=[tr]x)(?=lat|lon)|(?<=first)(?=point)")


@dataclass(frozen=True, eq=False)
class Sg3Path:
    name: str
    start: Place
    end: Place
    distance_m: Floats
    elevation_m: Floats
    surface: Codes
    tx_height_m: float
    rx_height_m: float
    frequency_mhz: float | None
    cover_heights_m: tuple[float, ...] = SG3_COVER_HEIGHTS_M  # by surface code


def encode_sg3(path: Sg3Path) -> str:
    """Encode a profile, leaving out what a terrain cannot know, like refractivity and power.

    The P.1812 reference reader fails on a blank refractivity or frequency, but takes NaN.
    """
    zones, cover_m = _climate_zones(path).tolist(), path.cover_heights_m
    points = [
        f"{distance_m / 1000:.6f},{height_m:.2f},{_COVER[code][0]},{cover_m[code]:g},{zone}"
        for distance_m, height_m, code, zone in zip(
            path.distance_m, path.elevation_m, path.surface.tolist(), zones, strict=True
        )
    ]
    frequency = f"{path.frequency_mhz:.10g}" if path.frequency_mhz else "NaN"
    link = [frequency, f"{path.tx_height_m:g}", "", f"{path.rx_height_m:g}"]
    lines = [
        _KEYWORD_JOINTS.sub("_", re.sub(r"\W+", "_", path.name).strip("_")) or "profile",
        f"Tx LAT:,{path.start.lat:.7f}",
        f"Tx LON:,{path.start.lon:.7f}",
        f"Rx LAT:,{path.end.lat:.7f}",
        f"Rx LON:,{path.end.lon:.7f}",
        "First Point TX or RX:,T",
        f"Tot. Path Length(km):,{path.distance_m[-1] / 1000:.6f}",
        "{Begin of Meteorology}",
        "{End of meteorology}",
        "Distance from first point,Gnd hgt a.m.s.l.,Coverage Code,Ground cover height,"
        "Radio Met Code",
        "[km],[m],(1 to 5),[m],(1 3 4)",
        "{Begin of Profile}",
        f"Number of Points:,{len(points)}",
        *points,
        "{End of Profile}",
        "Frequency,Tx antenna height,Tx antenna effective height,Rx antenna height",
        "[MHz],[m],[m],[m]",
        "{Begin of Measurements}",
        ",".join(link + [""] * (_MEASUREMENT_COLUMNS - len(link))),
        "{End of Measurements}",
    ]
    return "\n".join(lines) + "\n"


def _climate_zones(path: Sg3Path) -> Ints:
    """Classify each point. Coast is low land near the sea, as far as the path itself shows."""
    is_sea, along_m = path.surface == Surface.SEA, path.distance_m
    sea_behind_m = np.maximum.accumulate(np.where(is_sea, along_m, -np.inf))
    sea_ahead_m = np.minimum.accumulate(np.where(is_sea, along_m, np.inf)[::-1])[::-1]
    is_near = np.minimum(along_m - sea_behind_m, sea_ahead_m - along_m) <= _COAST_WIDTH_M
    return np.select(
        [is_sea, is_near & (path.elevation_m < _COAST_HEIGHT_M)], [_SEA, _COAST], _INLAND
    )


def encode_pfl(step_m: float, heights_m: Floats) -> str:
    """Encode one line: the number of steps, the step, then the heights from the transmitter on."""
    heights = (f"{height_m:.2f}" for height_m in heights_m.tolist())
    return ",".join([str(len(heights_m) - 1), f"{step_m:.6f}", *heights]) + "\n"
