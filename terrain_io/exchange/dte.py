"""Reading and writing DTE sets, the data of ERL's terrain displays.

A set is three files. NAME.COL and NAME.ROW hold the same 2-byte heights from the south-west corner,
one by columns and one by rows, and NAME.TDD defines them. ERL's report gives a set no place on
earth, so our definitions end with notes, as KEY=VALUE lines.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from terrain_io.pagefile.journal import refuse_half_replaced
from terrain_io.support.arrays import Ints
from terrain_io.support.errors import FormatError
from terrain_io.support.paths import beside, files_in
from terrain_io.support.tables import parse_number, plain_line, read_lines, split_values

DTE_SUFFIXES = (".tdd", ".col", ".row")
MAX_POSTS = 2**27

_MAX_DEFINITION_BYTES = 2**20
_BLOCK_BYTES = 512  # RSX, the PDP-11's operating system, pads a file to whole blocks.
_NOTE_LINE = re.compile(r"\s*(CRC_\w+)\s*=(.*)", re.IGNORECASE)
_DATA_FILE_NAME = re.compile(r"\.(row|col)\b", re.IGNORECASE)
_DEFINITION_HELP = (
    "A .TDD has a line each for the title, the .ROW file, the .COL file, the number of rows, the"
    " number of columns and the spacing in metres."
)
_BYTE_ORDER_SAMPLE_ROWS = 256  # More rows would be surer, but slower.


@dataclass(frozen=True, eq=False)
class DteSet:
    """A set in memory. Its heights are [row, column], with the southern row first."""

    title: str
    heights_m: Ints
    spacing_m: float
    notes: dict[str, str] = field(default_factory=dict)


def encode_dte(stem: str, dte: DteSet) -> dict[str, bytes]:
    """Encode the three files by name, in the PDP-11's byte order."""
    heights_m = dte.heights_m.astype("<i2")
    lines = [dte.title, f"{stem}.ROW", f"{stem}.COL", *heights_m.shape, f"{dte.spacing_m:.12g}"]
    lines += [f"{key}={value}" for key, value in dte.notes.items()]
    return {
        f"{stem}.COL": heights_m.T.tobytes(),
        f"{stem}.ROW": heights_m.tobytes(),
        f"{stem}.TDD": "".join(f"{line}\n" for line in lines).encode(),
    }


def find_definitions(path: Path) -> list[Path]:
    """Find the .TDD of each set in a folder, or of the set that a file belongs to."""
    if path.is_dir():
        return files_in(path, "[!.]*.tdd")
    if path.suffix.lower() not in DTE_SUFFIXES:
        return []
    found = [path] if path.suffix.lower() == ".tdd" else beside(path, f"{path.stem}.TDD")
    if not found:
        raise FormatError(
            f"has no {path.stem}.TDD beside it",
            f"Type one. {_DEFINITION_HELP}",
            path=path,
            code="missing-file",
        )
    return found[:1]


def read_dte(definition: Path) -> DteSet:
    """Read a set from either data file. If both are there, check that they agree."""
    notes, items = {}, []
    for number, line in read_lines(definition, _MAX_DEFINITION_BYTES):
        if note := _NOTE_LINE.fullmatch(line):
            notes[note[1].upper()] = note[2].strip()
        elif line.strip():
            items.append((number, line.strip()))

    # The title may take any number of lines, so the two file names mark where it ends.
    name_lines = [at for at, (_, text) in enumerate(items) if _DATA_FILE_NAME.search(text)]
    title_end = name_lines[-2] if len(name_lines) > 1 else 1
    title = " ".join(text for _, text in items[:title_end])
    rows, columns, spacing_m = _parse_sizes(items[title_end + 2 :], definition)
    names = [text for _, text in items[title_end : title_end + 2]]
    row_name, column_name = sorted(names, key=lambda name: ".col" in name.lower())

    row_file = _data_file(definition, row_name, "ROW")
    column_file = _data_file(definition, column_name, "COL")
    refuse_half_replaced(filter(None, [definition, row_file, column_file]))
    by_rows = None if row_file is None else _read_heights(row_file, rows, columns)
    by_columns = None if column_file is None else _read_heights(column_file, columns, rows).T
    heights_m = by_rows if by_columns is None else by_columns
    if heights_m is None:
        cause = f"neither {column_name} nor {row_name} lies beside it"
        raise FormatError(cause, "Put the set in one folder.", path=definition, code="missing-file")

    # A set with no notes is not ours, and may be big-endian.
    if not notes and _roughness(heights_m.byteswap()) < _roughness(heights_m) / 2:
        heights_m = heights_m.byteswap()
        by_rows = None if by_rows is None else by_rows.byteswap()
    if by_rows is not None and row_file and column_file:
        _check_consistency(by_rows, heights_m, row_file, column_file)
    return DteSet(title, heights_m, spacing_m, notes)


def _parse_sizes(items: list[tuple[int, str]], path: Path) -> tuple[int, int, float]:
    """Parse the rows, columns and spacing. As in FORTRAN, they may share a line."""
    lines = [(line, plain_line(text, marks={}, comment="!")) for line, text in items]
    words = split_values(lines, count=3, trim=",;\"'")
    if len(words) != 3:
        cause = f"has {len(words)} values after its file names, not 3"
        raise FormatError(cause, _DEFINITION_HELP, path=path, place=words[0][0] if words else None)
    numbers = []
    for line, word in words:
        try:
            numbers.append(parse_number(word))
        except ValueError as error:
            raise FormatError(str(error), _DEFINITION_HELP, path=path, place=line) from None
    rows, columns, spacing_m = numbers
    if min(rows, columns) < 1 or rows % 1 or columns % 1 or not 0 < spacing_m < 1e6:
        cause = f"gives {rows:g} rows and {columns:g} columns, {spacing_m:g} m apart"
        raise FormatError(cause, _DEFINITION_HELP, path=path, place=words[0][0])
    if rows * columns > MAX_POSTS:
        cause = f"claims {rows:g} by {columns:g} heights, past the limit of {MAX_POSTS:,}"
        raise FormatError(cause, _DEFINITION_HELP, path=path, place=words[0][0], code="too-large")
    return int(rows), int(columns), spacing_m


def _data_file(definition: Path, full_name: str, kind: str) -> Path | None:
    """Find a data file beside the .TDD, ignoring the disk in a name like DL1:[200,1]XMAS.ROW;2."""
    name = re.split(r"[]:/\\]", full_name.strip("\"',; "))[-1].split(";")[0]
    return next(iter(beside(definition, f"{definition.stem}.{kind}", name)), None)


def _read_heights(path: Path, lines: int, length: int) -> Ints:
    size_bytes, expected_bytes = path.stat().st_size, 2 * lines * length
    if size_bytes not in (expected_bytes, expected_bytes + -expected_bytes % _BLOCK_BYTES):
        cause = f"is {size_bytes:,} bytes long, but its .TDD calls for {expected_bytes:,}"
        remedy = "Correct the numbers of rows and columns, or restore the file."
        raise FormatError(cause, remedy, path=path, code="damaged-file")
    return np.fromfile(path, "<i2", lines * length).reshape(lines, length)


def _roughness(heights_m: Ints) -> float:
    """Score how unlike ground the heights are. In the wrong byte order, 1 m reads as 256 m.

    The steps between posts are summed as logarithms, so that the few beside voids count little.
    """
    sample_m = heights_m[:: 1 + len(heights_m) // _BYTE_ORDER_SAMPLE_ROWS].astype(int)
    steps_m = np.abs(np.diff(sample_m.ravel()))
    return float(np.log1p(steps_m).sum() + np.log1p(abs(np.median(heights_m))))


def _check_consistency(by_rows: Ints, by_columns: Ints, row_file: Path, column_file: Path) -> None:
    differs = by_rows != by_columns
    if differs.any():
        row, column = np.unravel_index(differs.argmax(), differs.shape)
        raise FormatError(
            f"has {by_rows[row, column]} m where {column_file.name} has"
            f" {by_columns[row, column]} m; they differ at {differs.sum():,} of {differs.size:,}"
            " points",
            "Move the wrong one away; `--to dte` makes it again from the other.",
            path=row_file,
            place=f"row {row + 1}, column {column + 1}",
        )
