"""What we note in an exported grid, beyond its CRS, so that it converts back to the same bytes.

The notes are GeoTIFF tags, CF attributes or lines of a .TDD. A grid is complete without them.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from terrain_io.geo.datums import DEFAULT_SHIFT
from terrain_io.geo.imw_sheets import ImwSheet
from terrain_io.pagefile.page_runs import PageRun
from terrain_io.pagefile.words import MAX_HEIGHT_M, Surface
from terrain_io.support.errors import FormatError

NODATA_M = -32768  # an unknown height, in a grid of whole metres
FLAG_MEANINGS = " ".join(surface.name.lower() for surface in Surface)
NOTES_VERSION = 1
_VERSION, _SHEETS, _PAGES = "CRC_VERSION", "CRC_SHEETS", "CRC_PAGES"
_SHIFT, _OFFSET = "CRC_DATUM_SHIFT", "CRC_ELEVATION_OFFSET_M"
_RUN = re.compile(r"(-?\d{1,4}):(\d\d?)-(\d\d?)")
PRODUCT_TAG = "CRC_PRODUCT"  # names what we derived, such as a slope, so that it hides no DEM
ZONE_TAG = "CRC_ZONE"  # in the rasters that we write


@dataclass(frozen=True)
class TileNotes:
    datum_shift: str = DEFAULT_SHIFT
    elevation_offset_m: int = 0
    sheets: frozenset[ImwSheet] = frozenset()  # that it was written from; none if unknown
    pages: tuple[PageRun, ...] = ()  # that the data base had

    def as_tags(self, zone: int) -> dict[str, str]:
        tags = {
            _VERSION: str(NOTES_VERSION),
            ZONE_TAG: str(zone),
            _SHIFT: self.datum_shift,
            _OFFSET: str(self.elevation_offset_m),
            _SHEETS: " ".join(map(str, sorted(self.sheets))),
            _PAGES: " ".join(f"{row}:{first}-{last}" for row, first, last in self.pages),
        }
        return {key: value for key, value in tags.items() if value}

    @classmethod
    def from_tags(cls, tags: Mapping[str, object], label: str) -> Self:
        """Read tags. `label` is the path: an editor may drop them, but seldom the name NL18.tif."""
        texts = {key.upper(): str(value) for key, value in tags.items()}

        def number(key: str, limit: int) -> int:
            text = texts.get(key, "0").strip()
            if not re.fullmatch(r"-?\d{1,9}", text) or abs(int(text)) > limit:
                cause = f"its {key} is {text[:20]!r}, not a whole number up to {limit}"
                remedy = "Upgrade crc-terrain." if key == _VERSION else "Correct or remove it."
                raise FormatError(cause, remedy, path=label)
            return int(text)

        number(_VERSION, NOTES_VERSION)
        stem = re.split(r"[/\\]", label)[-1].split(".")[0]
        sheets = map(ImwSheet.from_name, texts.get(_SHEETS, stem).split())
        runs = filter(None, map(_RUN.fullmatch, texts.get(_PAGES, "").split()))
        return cls(
            texts.get(_SHIFT, DEFAULT_SHIFT),
            number(_OFFSET, 2 * MAX_HEIGHT_M),
            frozenset(filter(None, sheets)),
            tuple(PageRun(*map(int, run.groups())) for run in runs),
        )


def notes_in(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """Pick out our notes, spelled as tags."""
    spelled = {str(key).upper(): value for key, value in attributes.items()}
    return {key: value for key, value in spelled.items() if key.startswith("CRC_")}
