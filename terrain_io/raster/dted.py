"""Reading DTED (MIL-PRF-89020). A build needs four posts a node, and decodes no others."""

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
    UNDECLARED_FILLS,
    is_fill_pattern,
    possible_fills,
)
from terrain_io.raster.posts import Overrides, Raster
from terrain_io.support.arrays import Bools, Floats, Ints
from terrain_io.support.errors import FormatError
from terrain_io.support.units import metres_per

LABEL_BYTES, DSI_BYTES, ACC_BYTES = 80, 648, 2700
RECORD_SENTINEL = 0xAA
RECORD_HEAD_BYTES, CHECKSUM_BYTES = 8, 4
VOID_M = -32767  # 0xFFFF in signed magnitude
TENTHS_PER_DEGREE = 36_000

MAX_FILE_BYTES = 256 * 2**20  # ten times a level 2 cell

_CRS_OF_DATUM = {
    "WGS84": "EPSG:4326",
    "WGS72": "EPSG:4322",
    "NAD83": "EPSG:4269",
    "NAD27": "EPSG:4267",
}
_VERTICAL_DATUMS = {"E96": "EGM96", "E08": "EGM2008"}
_NOT_IN_NAME = re.compile(r"[^0-9A-Z]")
_UHL_ANGLE = re.compile(r"(\d{3})([0-5]\d)([0-5]\d)([NSEW])")
_DSI_ORIGIN = re.compile(r"(\d\d)(\d\d)(\d\d)\.\d([NS])(\d{3})(\d\d)(\d\d)\.\d([EW])")
_DEEPEST_SEA_M = -12_000
_HIGHEST_PLAIN_WORD = 9000


def looks_like_dted(head: bytes) -> bool:
    return head[_labels_length(head) :].startswith(b"UHL1")


@dataclass(frozen=True)
class DtedHeader:
    west_deg: float
    south_deg: float
    lon_step_deg: float
    lat_step_deg: float
    columns: int
    rows: int
    datum: str
    is_partial: bool
    promised_columns: int  # that a partial cell says it holds; 0 if it does not say
    data_start: int
    vertical_datum: str = ""

    @property
    def record_bytes(self) -> int:
        return RECORD_HEAD_BYTES + 2 * self.rows + CHECKSUM_BYTES


class DtedCell(Raster):
    """Rows run from south to north, as in the file."""

    def __init__(self, address: Address, overrides: Overrides) -> None:
        super().__init__()
        self._label = str(address)
        self._overrides = overrides
        self._is_plain = overrides.unit is None and overrides.nodata is None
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
        wrong = np.flatnonzero(_byte_sums(records[:, :-CHECKSUM_BYTES]) != stated)
        if wrong.size:
            cause = f"fails its checksum ({wrong.size} of {len(records)} records do)"
            remedy = "Fetch the file again, or accept it with verify_checksums = false."
            raise FormatError(
                cause, remedy, path=self._label, place=f"record {wrong[0] + 1}", code="checksum"
            )

    def check_structure(self) -> None:
        """Do all of `check` but the checksums."""
        header, records = self.header, self._records
        numbers = self._column_numbers
        is_sound = (records[:, 0] == RECORD_SENTINEL) & (numbers < header.columns)
        is_sound[1:] &= numbers[1:] > numbers[:-1]
        if not is_sound.all():
            place = f"record {np.argmin(is_sound) + 1}"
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
        header = self.header
        count, left_over = divmod(self._bytes.size, header.record_bytes)
        is_short = left_over or count < max(header.promised_columns, 1) or not header.is_partial
        if count < header.columns and is_short:
            expected = header.promised_columns or header.columns
            raise self._damaged(
                f"is cut short: it holds {count} of its {expected} records"
                + (
                    ", and its header does not call the cell partial"
                    if count and not left_over and not header.is_partial
                    else ""
                )
            )
        count = min(count, header.columns)
        return self._bytes[: count * header.record_bytes].reshape(count, -1)

    @property
    def _column_numbers(self) -> Ints:
        return self._records.view(">u2")[:, 2].astype(int)

    @cached_property
    def _words(self) -> Ints:
        """[column, word of its record], with voids for the columns that a partial cell omits."""
        words = self._records.view(">u2")
        if len(words) == self.header.columns:
            return words
        self.check_structure()
        whole = np.full((self.header.columns, words.shape[1]), 0xFFFF, ">u2")
        whole[self._column_numbers] = words
        return whole

    @cached_property
    def _uses_complement(self) -> bool:
        posts = self._words[:, RECORD_HEAD_BYTES // 2 : -CHECKSUM_BYTES // 2]
        return bool(_in_complement(posts.astype(np.uint16)).any())

    def _decode(self, big_endian_words: Ints) -> Floats:
        words = big_endian_words.astype(np.uint16)
        heights_m = words.astype(np.float32)
        if self._is_plain and words.max(initial=0) <= _HIGHEST_PLAIN_WORD:
            return heights_m
        stored = np.where(words & 0x8000, 0x8000 - words.astype(np.int32), words)
        if _in_complement(words).any() or ((words == 0x8001).any() and self._uses_complement):
            stored = np.where(_in_complement(words), words.view(np.int16), stored)
            # To such a writer this is -32767, a void; to the standard it is -1.
            stored[(words == 0x8001) & self._uses_complement] = VOID_M
            self.warn(
                "repaired-sign", "has negative heights in two's complement; they were repaired"
            )
        heights_m = stored.astype(np.float32) * (metres_per(self._overrides.unit or "m") or 1)
        # 0x8000 is minus zero, which only a writer of two's complement means anything by: a void.
        is_void = (stored == VOID_M) | (words == 0x8000) | (stored == self._overrides.nodata)
        heights_m[is_void] = np.nan
        is_fill = np.abs(heights_m) > BEYOND_EARTH_M
        if (is_doubted := possible_fills(stored, heights_m)).any() and not self._has_depths:
            is_fill |= is_doubted
        if is_fill.any():
            heights_m[is_fill] = np.nan
            self.findings.add(UNDECLARED_FILLS)
        return heights_m

    @cached_property
    def _has_depths(self) -> bool:
        """Whether the cell goes deeper than any land, so that -999 m may be meant."""
        words = self._words[:, RECORD_HEAD_BYTES // 2 : -CHECKSUM_BYTES // 2].astype(np.int32)
        stored = np.where(_in_complement(words.astype(np.uint16)), words - 2**16, 0x8000 - words)
        is_deep = (words > 0x8000) & (stored < DEEPEST_LAND_M) & (stored > _DEEPEST_SEA_M)
        return bool((~is_fill_pattern(stored[is_deep])).any())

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
        start = _labels_length(head)
        data_start = start + LABEL_BYTES + DSI_BYTES + ACC_BYTES
        if len(head) < data_start:
            raise self._damaged("is cut short inside its DTED header")
        text = head[start : start + LABEL_BYTES + DSI_BYTES].decode("latin-1")
        uhl, dsi = text[:LABEL_BYTES], text[LABEL_BYTES : LABEL_BYTES + DSI_BYTES]
        posts = _parse_posts(uhl[20:28] + uhl[47:55], dsi[273:291])
        if isinstance(posts, str):
            raise self._damaged(posts)
        return DtedHeader(
            *self._parse_origin(uhl, dsi),
            **posts,
            datum=_NOT_IN_NAME.sub("", dsi[144:149].upper()),
            data_start=data_start,
            vertical_datum=dsi[141:144].strip(" \0").upper(),
        )

    def _parse_origin(self, uhl: str, dsi: str) -> tuple[float, float]:
        """Parse (west, south). Some writers swap the fields; their letters tell which is which."""
        matches = [_UHL_ANGLE.fullmatch(field.upper()) for field in (uhl[4:12], uhl[12:20])]
        angles = {match[4] in "EW": _degrees(*match.groups()) for match in matches if match}
        if len(angles) != 2 or not (-180 <= angles[True] <= 180 and -90 <= angles[False] < 90):
            raise self._damaged(f"has no readable origin in its UHL header ({uhl[4:20]!r})")
        origin = angles[True], angles[False]
        if repeated := _DSI_ORIGIN.fullmatch(dsi[185:204]):
            fields = repeated.groups()
            other = _degrees(*fields[4:]), _degrees(*fields[:4])
            if other != origin:
                raise self._damaged(
                    f"lies at {origin[1]:g}, {origin[0]:g} by its UHL header,"
                    f" but at {other[1]:g}, {other[0]:g} by its DSI"
                )
        return origin

    def _damaged(self, cause: str) -> FormatError:
        return FormatError(cause, FETCH_AGAIN, path=self._label, code="damaged-file")


@lru_cache(64)  # thousands of cells share a few, and each is opened several times
def _parse_posts(uhl_fields: str, dsi_fields: str) -> Mapping[str, Any] | str:
    """Parse the steps and counts, as fields of `DtedHeader`; or say what is wrong with them."""
    sizes = [uhl_fields[at : at + 4] for at in range(0, 16, 4)]
    if not all(re.fullmatch(r" *0*[1-9][0-9]*", size) for size in sizes):
        return "has no readable post spacing or count in its UHL header"
    lon_step, lat_step, columns, rows = map(int, sizes)
    spans = lon_step * (columns - 1), lat_step * (rows - 1)
    if not all(0 < span <= TENTHS_PER_DEGREE for span in spans):
        return f"claims {columns} by {rows} posts, which do not fit a cell"
    is_partial = dsi_fields[16:].strip("0 \0") != ""
    steps, counts = (
        re.fullmatch(r"([0-9]{4})([0-9]{4})", dsi_fields[at : at + 8]) for at in (0, 8)
    )
    for repeated, stated in ((steps, [lat_step, lon_step]), (counts, [rows, columns])):
        # In either order: writers differ on which of the two comes first.
        again = sorted(map(int, repeated.groups())) if repeated and int(repeated[0]) else None
        # The DSI of a partial cell may count only the rows and columns that have data.
        if again not in (None, sorted(stated)) and not (is_partial and repeated is counts):
            return "gives other posts in its UHL header than in its DSI"
    actual = min(int(counts[2]), columns) if counts and is_partial else columns
    whole = TENTHS_PER_DEGREE // lon_step + 1
    return {
        "lon_step_deg": lon_step / TENTHS_PER_DEGREE,
        "lat_step_deg": lat_step / TENTHS_PER_DEGREE,
        "columns": whole if is_partial else columns,
        "rows": rows,
        "is_partial": is_partial,
        "promised_columns": actual if actual < whole else 0,
    }


def _in_complement(words: Ints) -> Bools:
    """Mark the words that, as signed magnitude, would be deeper than any sea."""
    is_deep: Bools = (words.view(np.int16) > _DEEPEST_SEA_M) & (words.view(np.int16) < -1)
    return is_deep


def _labels_length(head: bytes) -> int:
    """Measure the VOL and HDR labels that files copied from tape begin with."""
    length = 0
    while head[length : length + 3] in (b"VOL", b"HDR"):
        length += LABEL_BYTES
    return length


@lru_cache(1024)
def _degrees(degrees: str, minutes: str, seconds: str, hemisphere: str) -> float:
    return (int(degrees) + int(minutes) / 60 + int(seconds) / 3600) * (
        -1 if hemisphere in "SW" else 1
    )


def _byte_sums(records: Ints) -> Ints:
    sums: Ints = records.sum(axis=1, dtype=np.uint32)
    return sums
