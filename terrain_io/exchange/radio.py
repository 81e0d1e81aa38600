"""Writing profiles for propagation models: ITM's PFL, and the CSV of ITU-R Study Group 3 (SG3)."""

import re
from dataclasses import dataclass

from terrain_io.geo.places import Place
from terrain_io.pagefile.words import Surface
from terrain_io.support.arrays import Codes, Floats, Ints

MIN_SG3_POINTS = 5
# Each surface has an SG3 coverage code, and a default height for that cover in metres.
_COVER_BY_SURFACE = {
    Surface.UNKNOWN: (2, 0),
    Surface.TREES: (4, 15),
    Surface.BARE: (2, 0),
    Surface.FRESH_WATER: (1, 0),
    Surface.SUBURBAN: (3, 10),
    Surface.MARSH: (2, 0),
    Surface.SEA: (1, 0),
    Surface.URBAN: (5, 20),
}
SG3_COVER_HEIGHTS_M: tuple[float, ...] = tuple(_COVER_BY_SURFACE[code][1] for code in Surface)
SEA_ZONE, COAST_ZONE, INLAND_ZONE = 1, 3, 4  # These are SG3's radio-meteorological codes.
POLARISATION_CODES = {"horizontal": 1, "vertical": 2}
# These are the columns of SG3's table of measurements, in order, with their units.
_MEASUREMENT_UNITS = {
    "Frequency": "[MHz]",
    "Tx antenna height": "[m]",
    "Tx antenna effective height": "[m]",
    "Rx antenna height": "[m]",
    "Polarisation HVC:1 2 3": "",
    "Txdbm": "[dBm]",
    "MaxLb": "[dB]",
    "Txgn": "[dBi]",
    "Rxgn": "[dBi]",
    "Rx antenna D/O": "",
    "ERP_max_horiz": "[dBW]",
    "ERP_max_vertical": "[dBW]",
    "ERP_max_total": "[dBW]",
    "HRP_red": "[dB]",
    "Time percentage": "[%]",
    "Losses relative to free space": "[dB]",
    "Measured field strength": "[dBuV/m]",
    "Basic transmission loss": "[dB]",
    "RX height gain group": "",
    "Is top height in group": "",
}
# The reference readers look for keywords such as "frequency" and "txlat" anywhere in a line's first
# cell, even in the title. This matches a point inside each, at which to break it up.
_INSIDE_KEYWORDS = re.compile(r"(?i)(?<=freq)(?=uency)|(?<=[tr]x)(?=lat|lon)|(?<=first)(?=point)")


@dataclass(frozen=True, eq=False)
class Sg3Path:
    """A radio path for an SG3 file. Each array has a value for each point, from the transmitter."""

    name: str
    start: Place
    end: Place
    distance_m: Floats
    elevation_m: Floats
    surface: Codes
    zones: Ints
    tx_height_m: float
    rx_height_m: float
    frequency_mhz: float | None
    polarisation: str
    erp_dbw: float
    time_percent: float
    cover_heights_m: tuple[float, ...] = SG3_COVER_HEIGHTS_M
    """The height of the ground cover, indexed by surface code."""


def encode_sg3(path: Sg3Path) -> str:
    """Encode a path as an SG3 file, leaving out what terrain cannot tell, such as refractivity.

    An unknown frequency is written as NaN, since the P.1812 reference reader fails on a blank.
    """
    zones, cover_m = path.zones.tolist(), path.cover_heights_m
    points = [
        f"{distance_m / 1000:.6f},{height_m:.2f},"
        f"{_COVER_BY_SURFACE[code][0]},{cover_m[code]:g},{zone}"
        for distance_m, height_m, code, zone in zip(
            path.distance_m, path.elevation_m, path.surface.tolist(), zones, strict=True
        )
    ]
    link = {
        "Frequency": f"{path.frequency_mhz:.10g}" if path.frequency_mhz else "NaN",
        "Tx antenna height": f"{path.tx_height_m:g}",
        "Rx antenna height": f"{path.rx_height_m:g}",
        "Polarisation HVC:1 2 3": str(POLARISATION_CODES[path.polarisation]),
        "ERP_max_total": f"{path.erp_dbw:g}",
        "Time percentage": f"{path.time_percent:g}",
    }
    title = re.sub(r"\W+", "_", path.name).strip("_")
    lines = [
        _INSIDE_KEYWORDS.sub("_", title) or "profile",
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
        ",".join(_MEASUREMENT_UNITS),
        ",".join(_MEASUREMENT_UNITS.values()),
        "{Begin of Measurements}",
        ",".join(link.get(heading, "") for heading in _MEASUREMENT_UNITS),
        "{End of Measurements}",
    ]
    return "\n".join(lines) + "\n"


def encode_pfl(step_m: float, heights_m: Floats) -> str:
    """Encode a PFL line: the number of steps, the step, and the heights from the transmitter."""
    heights = (f"{height_m:.2f}" for height_m in heights_m.tolist())
    return ",".join([str(len(heights_m) - 1), f"{step_m:.6f}", *heights]) + "\n"
