"""A grid kept as rows of x, y and z. GDAL takes the third column whatever it is, and gaps as 0."""

import math
import re
from pathlib import Path

import numpy as np
from affine import Affine

from terrain_io.geo.crs import WGS84
from terrain_io.geo.grid import Grid
from terrain_io.raster.blocks import BlockRaster, Encoding
from terrain_io.raster.gdal_gaps import crs_of_projection_file
from terrain_io.raster.height_units import (
    check_meaning,
    settled_encoding,
    stated_unit_m,
    unit_in_projection_file,
)
from terrain_io.raster.posts import NotHeightsError
from terrain_io.raster.sidecars import plain_copy, sidecar_text
from terrain_io.raster.text_grids import as_numbers, describe_words
from terrain_io.support.arrays import Floats, Ints
from terrain_io.support.text import decode_text
from terrain_io.support.units import metres_per, unit_in_name

MAX_XYZ_BYTES = 2**31
_LINES_PER_BATCH = 2**18
_TITLE_LINES = 20
_LEAST_FILLED = 0.02  # scattered points also fit a grid, if it is fine enough
_FEWEST_IN_LINE = 1.5  # points in a row or a column, on average; a track or a profile has one
_ON_POST = 0.1  # of the spacing: coordinates are often printed with few decimals
_X = re.compile(
    r"(point|pos|coord|utm)? ?(x|e|east(ing)?|rechtswert|(?P<deg>lon(g|gitude)?|lng))\b"
)
_Y = re.compile(r"(point|pos|coord|utm)? ?(y|n|north(ing)?|hochwert|(?P<deg>lat(itude)?))\b")
_Z = re.compile(
    r"(point|pos|coord)? ?(z|h|[eé]l[eé]v\w*|height|alt\w*|hauteur|h(ö|oe)he|d[est]m)\b"
)


class XyzRaster(BlockRaster):
    def _describe(self) -> None:
        path = plain_copy(self.address, self._resources)
        if path.stat().st_size > MAX_XYZ_BYTES:
            cause = f"is larger than the limit of {MAX_XYZ_BYTES // 2**30} GiB for text"
            raise self.refusal(cause, "Save it as a GeoTIFF.", code="too-large")
        headings, table = self._read_table(path)
        at_x, at_y = _find(_X, headings), _find(_Y, headings)
        at_x, at_y = (at_x[:1], at_y[:1]) if at_x and at_y else ([0], [1])
        (west, dx, column), (south, dy, row) = self._posts(table[:, at_x[0]], table[:, at_y[0]])
        shape = int(row.max()) + 1, int(column.max()) + 1
        # Only now is it known to be a grid, whose faults must stop a build, and no stray table.
        if self._odd_row is not None:
            cause = f"its row {self._odd_row[:40]!r} does not have {table.shape[1]} values"
            raise self.refusal(cause, "Correct it, or fetch the file again.", code="bad-row")
        at_z = self._choose_heights(headings, table, at_x + at_y)
        if self._may_be_cut and len(table) < shape[0] * shape[1]:
            table[-1, at_z] = np.nan
            self.warn(
                "partial-raster", "seems to be cut short in its last row, which was taken as a void"
            )
        self._values = np.full(shape, np.nan, np.float32)
        self._values[::-1][row, column] = heights = table[:, at_z].astype(np.float32)
        if not np.array_equal(self._values[::-1][row, column], heights, equal_nan=True):
            raise self.refusal(
                "gives two heights for one post", "Keep one row for each.", code="bad-row"
            )
        projection = sidecar_text(path, ".prj")
        named = _X.match(_key(headings[at_x[0]])) if headings else None
        crs = self.overrides.crs or crs_of_projection_file(projection)
        if not (crs := crs or (WGS84 if named and named["deg"] else None)):
            raise self.refusal(
                "has no coordinate system",
                'Name it with `crs`, such as "EPSG:26918".',
                code="no-crs",
            )
        posts = Affine(dx, 0, west, 0, -dy, south + dy * (shape[0] - 1))
        self.grid = self.checked_grid(lambda: Grid(crs, posts, shape))
        check_meaning(self, *headings[at_z : at_z + 1], crs=crs)
        heading_unit = unit_in_name(headings[at_z]) if headings else None
        unit_m = stated_unit_m(self, heading_unit, unit_in_projection_file(projection), crs=crs)
        self.encoding = settled_encoding(self, Encoding(unit_m=unit_m or 0))

    def stored(self, rows: slice, columns: slice) -> Floats:
        return self._values[rows, columns]

    def _read_table(self, path: Path) -> tuple[list[str], Floats]:
        """Read the headings, if there are any, and the values by [row, column]."""
        text = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
        lines = [line for line in text.splitlines() if line.strip(b" \t,;\x1a")]
        self._may_be_cut = not text[-1:].isspace() and len(lines[-1]) < min(map(len, lines[-9:-1]))
        del text
        while not re.match(rb'[\s",;|]*[-+.\d]', lines[-1]) and len(lines[-1].split()) < 3 < len(
            lines
        ):
            lines.pop()  # END, and the like
            self._may_be_cut = False
        sample = lines[min(_TITLE_LINES, len(lines) - 2)]
        is_spaced = len(sample.split()) >= 3 and b", " not in sample
        marks = [mark for mark in (b";", b"\t", b"|", b",") if sample.count(mark) >= 2]
        delimiter = marks[0] if marks and not (is_spaced and marks[0] == b",") else None
        width = len(sample.split(delimiter))
        if width < 3:
            raise self._not_a_grid()
        first = next(
            (
                n
                for n, line in enumerate(lines)
                if not np.isnan(as_numbers(line.split(delimiter), set())[:2]).any()
                and len(line.split(delimiter)) == width
            ),
            0,
        )
        words: set[str] = set()
        self._odd_row: str | None = None
        batches = []
        for start in range(first, len(lines), _LINES_PER_BATCH):
            batch = lines[start : start + _LINES_PER_BATCH]
            tokens = (delimiter or b" ").join(batch).split(delimiter)
            if len(tokens) != len(batch) * width:
                odd = next(line for line in batch if len(line.split(delimiter)) != width)
                self._odd_row = self._odd_row or odd.decode("latin-1")
                rows = (line.split(delimiter) for line in batch)
                tokens = [token for row in rows if len(row) == width for token in row]
            batches.append(as_numbers(tokens, words).reshape(-1, width))
        self._words, table = words - {""}, np.concatenate(batches)
        if width > 3 and not sample.split(delimiter)[-1].strip() and np.isnan(table[:, -1]).all():
            table = table[:, :-1]  # each row ends in its separator
        above = decode_text(lines[first - 1]).lstrip("#/ ") if first else ""
        return self._headings(above, delimiter, table.shape[1]), table

    def _headings(self, line: str, delimiter: bytes | None, width: int) -> list[str]:
        """Match the line above the numbers to their columns; nothing if it is only a title."""
        if delimiter:
            headings = [each.strip('" ') for each in line.split(delimiter.decode())]
            headings = headings[:width] if not any(headings[width:]) else headings
        else:
            headings = []
            for word in re.findall(r'"[^"]*"|[(\[][^)\]]*[)\]]|\S+', line):
                if headings and (word[0] in "([" or metres_per(word)):
                    headings[-1] += f" {word}"
                else:
                    headings.append(word.strip('"'))
        if len(headings) == width - 1 >= 3 and _find(_X, headings) and _find(_Y, headings):
            return ["", *headings]  # R gives its rows' names no heading
        if len(headings) == width:
            return headings
        if unit_in_name(line) not in (None, "m") or _find(_Y, headings):
            self.warn(
                "bad-header",
                f"its heading {line[:60]!r} does not fit its {width} columns, so was not used",
            )
        return []

    def _choose_heights(self, headings: list[str], table: Floats, taken: list[int]) -> int:
        width = table.shape[1]
        rest = [at for at in range(width) if at not in taken]
        if wanted := self.overrides.variable:
            rest = [
                at
                for at in rest
                if wanted.lower() in (str(at + 1), *map(str.lower, headings[at : at + 1]))
            ]
        elif len(rest) > 1 and headings:
            rest = _find(_Z, headings)
        elif len(rest) > 1 and len(np.unique(table[:, 2])) > 1:
            rest = [2]
        if len(rest) != 1:
            choices = ", ".join(filter(None, headings)) or f"3 to {width}"
            cause = (
                f"has no column {wanted!r}" if wanted else "does not say which column is the height"
            )
            raise self.refusal(
                cause,
                f"Name one of {choices} with `variable` or --variable.",
                code="no-heights-field",
            )
        if width > 3 and not wanted:
            column = repr(headings[rest[0]]) if headings else f"3, of {width}"
            self.warn(
                "assumed-heights",
                f"its heights were taken from the column {column}; `variable` chooses another",
            )
        elif self._words and width == 3:
            self.findings.add(describe_words(self._words))
        return rest[0]

    def _posts(self, x: Floats, y: Floats) -> list[tuple[float, float, Ints]]:
        """Fit both axes, or refuse points that are not a grid."""
        if np.isnan(x + y).any():
            raise self._not_a_grid()
        axes = [self._axis(x), self._axis(y)]
        if len(x) < _LEAST_FILLED * math.prod(int(posts.max()) + 1 for _, _, posts in axes):
            raise self._not_a_grid()
        return axes

    def _axis(self, coordinates: Floats) -> tuple[float, float, Ints]:
        """Find the first post and the spacing, and number each point's post."""
        distinct = np.unique(coordinates)
        if not 2 <= len(distinct) <= len(coordinates) / _FEWEST_IN_LINE:
            raise self._not_a_grid()
        gaps = np.diff(distinct)
        steps = np.round(gaps / np.median(gaps[gaps < 1.5 * gaps.min()])).sum()
        step = float(distinct[-1] - distinct[0]) / steps
        positions = (coordinates - distinct[0]) / step
        if steps > 2**31 or np.abs(positions - positions.round()).max() > _ON_POST:
            raise self._not_a_grid()
        return float(distinct[0]), step, positions.round().astype(np.int64)

    def _not_a_grid(self) -> NotHeightsError:
        remedy = "`terrain grid` makes a DEM from scattered points."
        return NotHeightsError(
            "holds points that are not a regular grid",
            remedy,
            path=str(self.address),
            code="uneven-grid",
        )


def _find(pattern: re.Pattern[str], headings: list[str]) -> list[int]:
    return [at for at, heading in enumerate(headings) if pattern.match(_key(heading))]


def _key(heading: str) -> str:
    return re.sub(r"[\W_]+", " ", heading.lower()).strip()
