"""The metadata that we add to an exported grid, so that it converts back to the same bytes.

These notes are stored as GeoTIFF tags, CF attributes or lines of a .TDD. A grid is still usable
without them.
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

NODATA_M = -32768  # This marks an unknown height in a grid of whole metres.
FLAG_MEANINGS = " ".join(surface.name.lower() for surface in Surface)
NOTES_VERSION = 1
_VERSION_TAG, _SHEETS_TAG, _PAGES_TAG = "CRC_VERSION", "CRC_SHEETS", "CRC_PAGES"
_SHIFT_TAG, _OFFSET_TAG = "CRC_DATUM_SHIFT", "CRC_ELEVATION_OFFSET_M"
_PAGE_RUN = re.compile(r"(-?\d{1,4}):(\d\d?)-(\d\d?)")
# This names a derived layer, such as a slope, so that it is not taken for a DEM.
PRODUCT_TAG = "CRC_PRODUCT"
ZONE_TAG = "CRC_ZONE"  # Every lattice tile that we write has this.


@dataclass(frozen=True)
class TileNotes:
    """What a tile records about the data base that it was written from.

    `sheets` are the IMW sheets that it holds, and `pages` are the pages that those had. Either is
    empty if it is unknown.
    """

    datum_shift: str = DEFAULT_SHIFT
    elevation_offset_m: int = 0
    sheets: frozenset[ImwSheet] = frozenset()
    pages: tuple[PageRun, ...] = ()

    def as_tags(self, zone: int) -> dict[str, str]:
        tags = {
            _VERSION_TAG: str(NOTES_VERSION),
            ZONE_TAG: str(zone),
            _SHIFT_TAG: self.datum_shift,
            _OFFSET_TAG: str(self.elevation_offset_m),
            _SHEETS_TAG: " ".join(map(str, sorted(self.sheets))),
            _PAGES_TAG: " ".join(f"{row}:{first}-{last}" for row, first, last in self.pages),
        }
        return {key: value for key, value in tags.items() if value}

    @classmethod
    def from_tags(cls, tags: Mapping[str, object], label: str) -> Self:
        """Parse the tags of the file at `label`.

        An editor may drop the tags, so a file name such as NL18.tif also tells the sheet.
        """
        texts = {key.upper(): str(value) for key, value in tags.items()}

        def checked_integer(key: str, limit: int) -> int:
            text = texts.get(key, "0").strip()
            if not re.fullmatch(r"-?\d{1,9}", text) or abs(int(text)) > limit:
                cause = f"its {key} is {text[:20]!r}, not a whole number up to {limit}"
                remedy = "Upgrade crc-terrain." if key == _VERSION_TAG else "Correct or remove it."
                raise FormatError(cause, remedy, path=label)
            return int(text)

        checked_integer(_VERSION_TAG, NOTES_VERSION)
        stem = re.split(r"[/\\]", label)[-1].split(".")[0]
        sheets = map(ImwSheet.from_name, texts.get(_SHEETS_TAG, stem).split())
        runs = filter(None, map(_PAGE_RUN.fullmatch, texts.get(_PAGES_TAG, "").split()))
        return cls(
            datum_shift=texts.get(_SHIFT_TAG, DEFAULT_SHIFT),
            elevation_offset_m=checked_integer(_OFFSET_TAG, 2 * MAX_HEIGHT_M),
            sheets=frozenset(filter(None, sheets)),
            pages=tuple(PageRun(*map(int, run.groups())) for run in runs),
        )


def notes_in(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """Pick our notes out of any attributes, with their keys in upper case."""
    spelled = {str(key).upper(): value for key, value in attributes.items()}
    return {key: value for key, value in spelled.items() if key.startswith("CRC_")}
