"""The data sets of ERL's terrain displays: NAME.COL, NAME.ROW and their definition, NAME.TDD.

Both data files hold the same 2-byte heights from the south-west corner, one by columns and one by
rows. The report gives a set no place on earth, so ours add KEY=VALUE lines to the definition.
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
_BLOCK_BYTES = 512  # RSX pads a file to whole blocks
_NOTE = re.compile(r"\s*(CRC_\w+)\s*=(.*)", re.IGNORECASE)
_ITEMS = (
    "A .TDD has a line each for the title, the .ROW file, the .COL file, the number of rows, the"
    " number of columns and the spacing in metres."
)
_SAMPLE_ROWS = 256  # more judge the byte order more surely, and more slowly


@dataclass(frozen=True, eq=False)
class DteSet:
    title: str
    heights_m: Ints  # [row, column], southern row first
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
            f"Type one. {_ITEMS}",
            path=path,
            code="missing-file",
        )
    return found[:1]


def read_dte(definition: Path) -> DteSet:
    """Read a set from either data file. If both are there they must agree: TRANSPOSE's check."""
    lines = read_lines(definition, _MAX_DEFINITION_BYTES)
    notes = {m[1].upper(): m[2].strip() for _, line in lines if (m := _NOTE.fullmatch(line))}
    items = [(n, line.strip()) for n, line in lines if line.strip() and not _NOTE.fullmatch(line)]
    named = [at for at, (_, text) in enumerate(items) if re.search(r"\.(row|col)\b", text, re.I)]
    first = named[-2] if len(named) > 1 else 1
    rows, columns, spacing_m = _parse_sizes(items[first + 2 :], definition)
    names = [text for _, text in items[first : first + 2]]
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
    if not notes and _roughness(heights_m.byteswap()) < _roughness(heights_m) / 2:
        heights_m, by_rows = heights_m.byteswap(), None if by_rows is None else by_rows.byteswap()
    if by_rows is not None and row_file and column_file:
        _check_consistency(by_rows, heights_m, row_file, column_file)
    return DteSet(" ".join(text for _, text in items[:first]), heights_m, spacing_m, notes)


def _parse_sizes(items: list[tuple[int, str]], path: Path) -> tuple[int, int, float]:
    """Parse three numbers, on a line each or, as FORTRAN also reads them, on one."""
    lines = [(line, plain_line(text, marks={}, comment="!")) for line, text in items]
    words = split_values(lines, count=3, trim=",;\"'")
    if len(words) != 3:
        cause = f"has {len(words)} values after its file names, not 3"
        raise FormatError(cause, _ITEMS, path=path, place=words[0][0] if words else None)
    numbers = []
    for line, word in words:
        try:
            numbers.append(parse_number(word))
        except ValueError as error:
            raise FormatError(str(error), _ITEMS, path=path, place=line) from None
    rows, columns, spacing_m = numbers
    if min(rows, columns) < 1 or rows % 1 or columns % 1 or not 0 < spacing_m < 1e6:
        cause = f"gives {rows:g} rows and {columns:g} columns, {spacing_m:g} m apart"
        raise FormatError(cause, _ITEMS, path=path, place=words[0][0])
    if rows * columns > MAX_POSTS:
        cause = f"claims {rows:g} by {columns:g} heights, past the limit of {MAX_POSTS:,}"
        raise FormatError(cause, _ITEMS, path=path, place=words[0][0], code="too-large")
    return int(rows), int(columns), spacing_m


def _data_file(definition: Path, full_name: str, kind: str) -> Path | None:
    """Find a data file beside the .TDD: DL1:[200,1]XMAS.ROW;2 names a disk long gone."""
    name = re.split(r"[]:/\\]", full_name.strip("\"',; "))[-1].split(";")[0]
    return next(iter(beside(definition, f"{definition.stem}.{kind}", name)), None)


def _read_heights(path: Path, lines: int, length: int) -> Ints:
    size, wanted = path.stat().st_size, 2 * lines * length
    if size not in (wanted, wanted + -wanted % _BLOCK_BYTES):
        cause = f"is {size:,} bytes long, but its .TDD calls for {wanted:,}"
        remedy = "Correct the numbers of rows and columns, or restore the file."
        raise FormatError(cause, remedy, path=path, code="damaged-file")
    return np.fromfile(path, "<i2", lines * length).reshape(lines, length)


def _roughness(heights_m: Ints) -> float:
    """Score the steps: with its bytes exchanged, 1 m reads as 256 m. A void's counts little."""
    steps_m = np.abs(np.diff(heights_m[:: 1 + len(heights_m) // _SAMPLE_ROWS].astype(int).ravel()))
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
