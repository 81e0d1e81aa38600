"""The demo's `fill` source."""

from pathlib import Path

_TABLES = """\
# Open water in the Strait of Georgia, off the mouth of the Fraser.
# Made up: the corners (WGS84 latitude, longitude) are drawn well clear of the shore.
[[source]]
kind = "fill"
corners = [[49.08, -123.48], [49.12, -123.38], [49.24, -123.45], [49.24, -123.65]]
elevation_m = 0
surface = "sea"
"""


def write(folder: Path) -> str:
    return _TABLES
