"""Parsing the ASCII grids of ArcInfo and GRASS. GDAL would read any word in them as 0 m."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from terrain_io.support.arrays import Floats
from terrain_io.support.errors import FormatError
from terrain_io.support.findings import Finding

MAX_TEXT_POSTS = 2**29
_HEADER_LINE = re.compile(
    rb"\s*(ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|dx|dy|nodata_value|nodata|byteorder"
    rb"|(?:north|south|east|west|rows|cols|null|type|multiplier|proj|zone)(?=\s*:))"
    rb"[ \t:]+(\S+)[^\r\n]*",
    re.IGNORECASE,
)
_HEADER_BYTES = 4096
_CHUNK_BYTES = 2**23


def read_header(path: Path) -> tuple[dict[str, str], int]:
    """Read the header's keys, in lower case, and find the byte at which the values begin."""
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES)
    keys, start = {}, 0
    while line := _HEADER_LINE.match(head, start):
        keys[line[1].decode().lower()] = line[2].decode("latin-1")
        start = line.end()
    return keys, start


def read_values(path: Path, shape: tuple[int, int], label: str, words: set[str]) -> Floats:
    """Read every post. A token that is no number becomes a void, and is added to `words`."""
    size = math.prod(shape)
    if size > min(MAX_TEXT_POSTS, path.stat().st_size):
        cause = f"claims {size:,} posts, more than it holds or than the limit of {MAX_TEXT_POSTS:,}"
        raise FormatError(
            cause, "Check its header, or save it as a GeoTIFF.", path=label, code="damaged-file"
        )
    values = np.empty(size, np.float32)
    count, partial_token = 0, b""
    with path.open("rb") as file:
        file.seek(read_header(path)[1])
        while (chunk := file.read(_CHUNK_BYTES)) or partial_token:
            # The byte 0x1A is DOS's end-of-file mark. A chunk may end in the middle of a token.
            tokens = (partial_token + chunk).replace(b"\x1a", b" ").split()
            partial_token = tokens.pop() if tokens and chunk and not chunk[-1:].isspace() else b""
            values[count : count + len(tokens)] = as_numbers(tokens[: max(size - count, 0)], words)
            count += len(tokens)
    if count != size:
        fault = "is cut short" if count < size else "does not fit its header"
        cause = f"{fault}: it holds {count:,} values, not {shape[1]:,} by {shape[0]:,}"
        raise FormatError(
            cause, "Fetch it again, or correct its header.", path=label, code="damaged-file"
        )
    return values.reshape(shape)


def as_numbers(tokens: Sequence[bytes], words: set[str]) -> Floats:
    """Parse many tokens. One that is no number becomes NaN, and is added to `words`."""
    try:
        return np.fromiter(map(float, tokens), float, len(tokens))
    except ValueError:
        known = {token: as_number(token.decode("latin-1")) for token in set(tokens)}
        words.update(t.decode("latin-1")[:20] for t, number in known.items() if math.isnan(number))
        return np.fromiter(map(known.__getitem__, tokens), float, len(tokens))


def as_number(text: str) -> float:
    """Parse a number that may have a decimal comma or Fortran's D exponent, or return NaN."""
    plain = text.strip('" ').lower().replace("d", "e")
    try:
        return float(plain.replace(",", "" if "." in plain else "."))
    except ValueError:
        return math.nan


def words_warning(words: set[str]) -> Finding:
    return Finding.warning(
        "undeclared-voids",
        f"has {', '.join(map(repr, sorted(words)[:3]))} among its numbers, taken as voids",
    )
