"""Reading DTED cells (MIL-PRF-89020) directly, so that only the posts asked for are decoded.

A file has three headers: the User Header Label (UHL), the Data Set Identification (DSI) and the
Accuracy record (ACC). One data record follows for each column of posts, from west to east. A height
is a big-endian 16-bit word in signed magnitude.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from affine import Affine

from terrain_io.geo.grid import Grid
from terrain_io.raster.archives import FETCH_AGAIN, Address
from terrain_io.raster.fills import (
    BEYOND_EARTH_M,
    DEEPEST_LAND_M,
    HIGHEST_LAND_M,
    UNDECLARED_FILLS,
    is_common_fill,
    possible_fills,
)
from terrain_io.raster.posts import Overrides, Raster
from terrain_io.support.arrays import Bools, Floats, Ints
from terrain_io.support.errors import FormatError
from terrain_io.support.units import metres_per

LABEL_BYTES, DSI_BYTES, ACC_BYTES = 80, 648, 2700
RECORD_SENTINEL = 0xAA
RECORD_HEAD_BYTES, CHECKSUM_BYTES = 8, 4
VOID_M = -32767  # This is 0xFFFF in signed magnitude.
# The headers give the spacing of posts in tenths of an arc second.
TENTHS_PER_DEGREE = 36_000

MAX_FILE_BYTES = 256 * 2**20  # This is ten times the size of a level 2 cell.

# These are the fields that we read, as slices of their header's text.
_UHL_ORIGIN_FIELD, _UHL_STEPS, _UHL_COUNTS = slice(4, 20), slice(20, 28), slice(47, 55)
_DSI_VERTICAL_DATUM, _DSI_DATUM = slice(141, 144), slice(144, 149)
_DSI_ORIGIN_FIELD, _DSI_STEPS_AND_COUNTS = slice(185, 204), slice(273, 291)

_CRS_OF_DATUM = {
    "WGS84": "EPSG:4326",
    "WGS72": "EPSG:4322",
    "NAD83": "EPSG:4269",
    "NAD27": "EPSG:4267",
}
_VERTICAL_DATUMS = {"E96": "EGM96", "E08": "EGM2008"}
_NOT_ALPHANUMERIC = re.compile(r"[^0-9A-Z]")
_UHL_ANGLE = re.compile(r"(\d{3})([0-5]\d)([0-5]\d)([NSEW])")
_DSI_ORIGIN = re.compile(r"(\d\d)(\d\d)(\d\d)\.\d([NS])(\d{3})(\d\d)(\d\d)\.\d([EW])")
_DEEPEST_SEA_M = -12_000
_SIGN_BIT = 0x8000


def looks_like_dted(head: bytes) -> bool:
    """Tell whether a file's first bytes are those of DTED."""
    return head[_tape_labels_bytes(head) :].startswith(b"UHL1")


@dataclass(frozen=True)
class DtedHeader:
    """The fields of the UHL and the DSI that place a cell's posts.

    `stated_record_count` is how many columns a partial cell says that it holds, or 0 if it does not
    say. `data_start` is the offset of the first data record, in bytes.
    """

    west_deg: float
    south_deg: float
    lon_step_deg: float
    lat_step_deg: float
    columns: int
    rows: int
    datum: str
    is_partial: bool
    stated_record_count: int
    data_start: int
    vertical_datum: str = ""

    @property
    def record_bytes(self) -> int:
        return RECORD_HEAD_BYTES + 2 * self.rows + CHECKSUM_BYTES


class DtedCell(Raster):
    """One DTED cell. Its rows run from south to north, as in the file."""

    def __init__(self, address: Address, overrides: Overrides) -> None:
        super().__init__()
        self._label = str(address)
        self._overrides = overrides
        self._has_no_overrides = overrides.unit is None and overrides.nodata is None
        data = address.contents(MAX_FILE_BYTES)
        self.header = header = self._parse_header(data[:4096])
        self._bytes = np.frombuffer(data, np.uint8)[header.data_start :]
        posts = Affine(
            header.lon_step_deg, 0, header.west_deg, 0, header.lat_step_deg, header.south_deg
        )
        shape = header.rows, header.columns
        self.grid = Grid(overrides.crs or self._crs(), posts, shape, is_cell=True)
        self.vertical_datum = _VERTICAL_DATUMS.get(header.vertical_datum, "MSL")

    def read(self, rows: slice, columns: slice) -> Floats:
        first = RECORD_HEAD_BYTES // 2
        return self._decode(self._words[columns, first + rows.start : first + rows.stop].T)

    def gather(self, rows: Ints, columns: Ints, span: int = 1) -> list[Floats]:
        if self.grid.rows * self.grid.columns <= rows.size * span**2:
            # More posts are wanted than the cell has, so it is quicker to decode each one once.
            posts = self.read(slice(0, self.grid.rows), slice(0, self.grid.columns)).T.ravel()
            stride = self.grid.rows
            starts = columns * stride + rows
            return [posts[i * stride + j :].take(starts) for j in range(span) for i in range(span)]
        words, stride = self._words.ravel()[RECORD_HEAD_BYTES // 2 :], self._words.shape[1]
        starts = columns * stride + rows
        offsets = [i * stride + j for j in range(span) for i in range(span)]
        return [self._decode(words[offset:].take(starts)) for offset in offsets]

    def check(self) -> None:
        self.check_structure()
        records = self._records
        stated = records[:, -CHECKSUM_BYTES:].view(">u4")[:, 0]
        wrong = np.flatnonzero(records[:, :-CHECKSUM_BYTES].sum(axis=1, dtype=np.uint32) != stated)
        if wrong.size:
            cause = f"fails its checksum ({wrong.size} of {len(records)} records do)"
            remedy = "Fetch the file again, or accept it with verify_checksums = false."
            raise FormatError(
                cause, remedy, path=self._label, place=f"record {wrong[0] + 1}", code="checksum"
            )

    def check_structure(self) -> None:
        """Check each record's sentinel and column number, but not its checksum."""
        header, records = self.header, self._records
        numbers = self._column_numbers
        is_valid = (records[:, 0] == RECORD_SENTINEL) & (numbers < header.columns)
        is_valid[1:] &= numbers[1:] > numbers[:-1]
        if not is_valid.all():
            place = f"record {np.argmin(is_valid) + 1}"
            cause = "does not begin as the next DTED record should"
            raise FormatError(
                cause, FETCH_AGAIN, path=self._label, place=place, code="damaged-file"
            )
        if len(records) < header.columns:
            self.warn(
                "partial-raster",
                f"holds {len(records)} of its {header.columns} columns; the rest are voids",
            )

    @cached_property
    def _records(self) -> Ints:
        """The data records, as bytes indexed by [record, byte]."""
        header = self.header
        count, left_over = divmod(self._bytes.size, header.record_bytes)
        is_short = left_over or count < max(header.stated_record_count, 1) or not header.is_partial
        if count < header.columns and is_short:
            expected = header.stated_record_count or header.columns
            cause = f"is cut short: it holds {count} of its {expected} records"
            if count and not left_over and not header.is_partial:
                cause += ", and its header does not call the cell partial"
            raise self._damaged(cause)
        count = min(count, header.columns)
        return self._bytes[: count * header.record_bytes].reshape(count, -1)

    @property
    def _column_numbers(self) -> Ints:
        """The column that each record says it holds, which is its third word."""
        return self._records.view(">u2")[:, 2].astype(int)

    @cached_property
    def _words(self) -> Ints:
        """The records' words, by [column, word]. Columns that a partial cell omits are voids."""
        words = self._records.view(">u2")
        if len(words) == self.header.columns:
            return words
        self.check_structure()
        whole = np.full((self.header.columns, words.shape[1]), 0xFFFF, ">u2")
        whole[self._column_numbers] = words
        return whole

    @property
    def _post_words(self) -> Ints:
        """The words that are heights, without each record's head and checksum."""
        return self._words[:, RECORD_HEAD_BYTES // 2 : -CHECKSUM_BYTES // 2].astype(np.uint16)

    @cached_property
    def _uses_twos_complement(self) -> bool:
        """Whether the cell's writer broke the standard, and used two's complement."""
        return bool(_is_twos_complement(self._post_words).any())

    def _decode(self, big_endian_words: Ints) -> Floats:
        """Convert words to metres, with NaN for voids and for undeclared fills."""
        words = big_endian_words.astype(np.uint16)
        heights_m = words.astype(np.float32)
        if self._has_no_overrides and words.max(initial=0) <= HIGHEST_LAND_M:
            return heights_m
        stored = np.where(words & _SIGN_BIT, _SIGN_BIT - words.astype(np.int32), words)
        # The word 0x8001 is -1 in signed magnitude, but a void in two's complement.
        is_complement, is_ambiguous = _is_twos_complement(words), words == 0x8001
        if is_complement.any() or (is_ambiguous.any() and self._uses_twos_complement):
            stored = np.where(is_complement, words.view(np.int16), stored)
            stored[is_ambiguous] = VOID_M
            self.warn(
                "repaired-sign", "has negative heights in two's complement; they were repaired"
            )
        heights_m = stored.astype(np.float32) * (metres_per(self._overrides.unit or "m") or 1)
        # 0x8000 is minus zero, which only a writer of two's complement means anything by: a void.
        is_void = (stored == VOID_M) | (words == 0x8000) | (stored == self._overrides.nodata)
        heights_m[is_void] = np.nan
        is_fill = np.abs(heights_m) > BEYOND_EARTH_M
        if (is_suspect := possible_fills(stored, heights_m)).any() and not self._has_depths:
            is_fill |= is_suspect
        if is_fill.any():
            heights_m[is_fill] = np.nan
            self.findings.add(UNDECLARED_FILLS)
        return heights_m

    @cached_property
    def _has_depths(self) -> bool:
        """Whether the cell goes deeper than any land, so that -999 m may be a real depth."""
        words = self._post_words
        as_standard = _SIGN_BIT - words.astype(np.int32)
        stored = np.where(_is_twos_complement(words), words.view(np.int16), as_standard)
        is_deep = (words > _SIGN_BIT) & (stored < DEEPEST_LAND_M) & (stored > _DEEPEST_SEA_M)
        return bool((~is_common_fill(stored[is_deep])).any())

    def _crs(self) -> str:
        datum = self.header.datum
        if not datum:
            self.warn("assumed-crs", "names no horizontal datum; WGS84 is assumed")
        elif datum not in _CRS_OF_DATUM:
            cause = f"is on the horizontal datum {datum!r}, which is not known"
            raise FormatError(
                cause, "Name its geographic CRS with `crs`.", path=self._label, code="bad-crs"
            )
        return _CRS_OF_DATUM[datum or "WGS84"]

    def _parse_header(self, head: bytes) -> DtedHeader:
        if not looks_like_dted(head):
            raise self._damaged("is not DTED: it has no UHL header" if head else "is empty")
        start = _tape_labels_bytes(head)
        data_start = start + LABEL_BYTES + DSI_BYTES + ACC_BYTES
        if len(head) < data_start:
            raise self._damaged("is cut short inside its DTED header")
        text = head[start : start + LABEL_BYTES + DSI_BYTES].decode("latin-1")
        uhl, dsi = text[:LABEL_BYTES], text[LABEL_BYTES : LABEL_BYTES + DSI_BYTES]
        try:
            posts = _parse_spacing(uhl[_UHL_STEPS] + uhl[_UHL_COUNTS], dsi[_DSI_STEPS_AND_COUNTS])
        except ValueError as error:
            raise self._damaged(str(error)) from None
        return DtedHeader(
            *self._parse_origin(uhl, dsi),
            **posts,
            datum=_NOT_ALPHANUMERIC.sub("", dsi[_DSI_DATUM].upper()),
            data_start=data_start,
            vertical_datum=dsi[_DSI_VERTICAL_DATUM].strip(" \0").upper(),
        )

    def _parse_origin(self, uhl: str, dsi: str) -> tuple[float, float]:
        """Parse the (west, south) in degrees, and check that the UHL and the DSI agree."""
        west = south = math.nan
        uhl_origin = uhl[_UHL_ORIGIN_FIELD]
        # Some writers swap the two fields, so the hemisphere's letter tells which is which.
        for field in (uhl_origin[:8], uhl_origin[8:]):
            if angle := _UHL_ANGLE.fullmatch(field.upper()):
                if angle[4] in "EW":
                    west = _degrees(*angle.groups())
                else:
                    south = _degrees(*angle.groups())
        if not (-180 <= west <= 180 and -90 <= south < 90):
            raise self._damaged(f"has no readable origin in its UHL header ({uhl_origin!r})")
        if dsi_origin := _DSI_ORIGIN.fullmatch(dsi[_DSI_ORIGIN_FIELD]):
            fields = dsi_origin.groups()
            dsi_south, dsi_west = _degrees(*fields[:4]), _degrees(*fields[4:])
            if (dsi_west, dsi_south) != (west, south):
                raise self._damaged(
                    f"lies at {south:g}, {west:g} by its UHL header,"
                    f" but at {dsi_south:g}, {dsi_west:g} by its DSI"
                )
        return west, south

    def _damaged(self, cause: str) -> FormatError:
        return FormatError(cause, FETCH_AGAIN, path=self._label, code="damaged-file")


@lru_cache(64)  # Thousands of cells share a few spacings, and each is opened several times.
def _parse_spacing(uhl_fields: str, dsi_fields: str) -> Mapping[str, Any]:
    """Parse the spacings and counts into fields of `DtedHeader`, or raise `ValueError`.

    `uhl_fields` has four digits each for the longitude step, the latitude step, the columns and the
    rows. `dsi_fields` repeats those four numbers, and ends with the partial-cell indicator.
    """
    sizes = [uhl_fields[at : at + 4] for at in range(0, 16, 4)]
    if not all(re.fullmatch(r" *0*[1-9][0-9]*", size) for size in sizes):
        raise ValueError("has no readable post spacing or count in its UHL header")
    lon_step, lat_step, columns, rows = map(int, sizes)
    spans = lon_step * (columns - 1), lat_step * (rows - 1)
    if not all(0 < span <= TENTHS_PER_DEGREE for span in spans):
        raise ValueError(f"claims {columns} by {rows} posts, which do not fit a cell")
    is_partial = dsi_fields[16:].strip("0 \0") != ""
    dsi_steps, dsi_counts = (
        re.fullmatch(r"([0-9]{4})([0-9]{4})", dsi_fields[at : at + 8]) for at in (0, 8)
    )
    for in_dsi, in_uhl in ((dsi_steps, [lat_step, lon_step]), (dsi_counts, [rows, columns])):
        # Writers differ on the order of each pair, so the pairs are compared sorted.
        dsi_pair = sorted(map(int, in_dsi.groups())) if in_dsi and int(in_dsi[0]) else None
        # The DSI of a partial cell may count only the rows and columns that have data.
        if dsi_pair not in (None, sorted(in_uhl)) and not (is_partial and in_dsi is dsi_counts):
            raise ValueError("gives other posts in its UHL header than in its DSI")
    record_count = min(int(dsi_counts[2]), columns) if dsi_counts and is_partial else columns
    full_columns = TENTHS_PER_DEGREE // lon_step + 1
    return {
        "lon_step_deg": lon_step / TENTHS_PER_DEGREE,
        "lat_step_deg": lat_step / TENTHS_PER_DEGREE,
        "columns": full_columns if is_partial else columns,
        "rows": rows,
        "is_partial": is_partial,
        "stated_record_count": record_count if record_count < full_columns else 0,
    }


def _is_twos_complement(words: Ints) -> Bools:
    """Mark the words that are a possible depth in two's complement, but not in signed magnitude."""
    is_deep: Bools = (words.view(np.int16) > _DEEPEST_SEA_M) & (words.view(np.int16) < -1)
    return is_deep


def _tape_labels_bytes(head: bytes) -> int:
    """Measure the VOL and HDR labels that begin a file which was copied from tape."""
    length = 0
    while head[length : length + 3] in (b"VOL", b"HDR"):
        length += LABEL_BYTES
    return length


@lru_cache(1024)
def _degrees(degrees: str, minutes: str, seconds: str, hemisphere: str) -> float:
    magnitude = int(degrees) + int(minutes) / 60 + int(seconds) / 3600
    return -magnitude if hemisphere in "SW" else magnitude
