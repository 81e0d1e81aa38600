"""Reading a regular grid that is stored as rows of x, y and z.

GDAL is not used, because it takes the third column whatever that holds, and fills gaps with 0 m.
"""

import codecs
import math
import re
from pathlib import Path

import numpy as np
from affine import Affine

from terrain_io.geo.crs import WGS84
from terrain_io.geo.grid import Grid
from terrain_io.raster.blocks import BlockRaster, Encoding
from terrain_io.raster.gdal_quirks import crs_of_projection_file
from terrain_io.raster.height_units import (
    check_meaning,
    settled_encoding,
    stated_unit_m,
    unit_in_projection_file,
)
from terrain_io.raster.posts import NotHeightsError
from terrain_io.raster.sidecars import plain_copy, sidecar_text
from terrain_io.raster.text_grids import as_numbers, words_warning
from terrain_io.support.arrays import Floats, Ints
from terrain_io.support.text import decode_text
from terrain_io.support.units import metres_per, unit_in_name

MAX_XYZ_BYTES = 2**31
_LINES_PER_BATCH = 2**18
_MAX_TITLE_LINES = 20
# Any scattered points fit a fine enough grid, so this much of the grid must be filled.
_MIN_FILLED_FRACTION = 0.02
# A grid has more points than this in an average row or column. A track or a profile has one.
_MIN_POINTS_PER_LINE = 1.5
# Coordinates are often rounded, so a point may miss its post by this fraction of the spacing.
_POST_TOLERANCE = 0.1
_X_HEADING = re.compile(
    r"(point|pos|coord|utm)? ?(x|e|east(ing)?|rechtswert|(?P<deg>lon(g|gitude)?|lng))\b"
)
_Y_HEADING = re.compile(
    r"(point|pos|coord|utm)? ?(y|n|north(ing)?|hochwert|(?P<deg>lat(itude)?))\b"
)
_Z_HEADING = re.compile(
    r"(point|pos|coord)? ?(z|h|[eé]l[eé]v\w*|height|alt\w*|hauteur|h(ö|oe)he|d[est]m)\b"
)


class XyzRaster(BlockRaster):
    """A text file of points on a regular grid. The whole file is read when it is opened."""

    def _describe(self) -> None:
        path = plain_copy(self.address, self._resources)
        if path.stat().st_size > MAX_XYZ_BYTES:
            cause = f"is larger than the limit of {MAX_XYZ_BYTES // 2**30} GiB for text"
            raise self.refusal(cause, "Save it as a GeoTIFF.", code="too-large")
        headings, table = self._read_table(path)
        x_column, y_column = _coordinate_columns(headings) or (0, 1)
        x, y = table[:, x_column], table[:, y_column]
        (west, dx, column), (south, dy, row) = self._fit_axes(x, y)
        shape = int(row.max()) + 1, int(column.max()) + 1
        # A malformed row is refused only now that the file is known to be a grid. A stray table in
        # a folder of rasters must be left out, and must not stop the build.
        if self._malformed_row is not None:
            cause = f"its row {self._malformed_row[:40]!r} does not have {table.shape[1]} values"
            raise self.refusal(cause, "Correct it, or fetch the file again.", code="bad-row")
        z_column = self._choose_heights(headings, table, [x_column, y_column])
        if self._may_be_truncated and len(table) < shape[0] * shape[1]:
            table[-1, z_column] = np.nan
            self.warn(
                "partial-raster", "seems to be cut short in its last row, which was taken as a void"
            )
        self._values = np.full(shape, np.nan, np.float32)
        heights = table[:, z_column].astype(np.float32)
        self._values[::-1][row, column] = heights
        if not np.array_equal(self._values[::-1][row, column], heights, equal_nan=True):
            raise self.refusal(
                "gives two heights for one post", "Keep one row for each.", code="bad-row"
            )
        projection = sidecar_text(path, ".prj")
        crs = self._crs(projection, headings[x_column] if headings else "")
        posts = Affine.translation(west, south + dy * (shape[0] - 1)) @ Affine.scale(dx, -dy)
        self.grid = self.checked_grid(lambda: Grid(crs, posts, shape))
        check_meaning(self, *headings[z_column : z_column + 1], crs=crs)
        heading_unit = unit_in_name(headings[z_column]) if headings else None
        unit_m = stated_unit_m(self, heading_unit, unit_in_projection_file(projection), crs=crs)
        self.encoding = settled_encoding(self, Encoding(unit_m=unit_m or 0))

    def stored(self, rows: slice, columns: slice) -> Floats:
        return self._values[rows, columns]

    def _crs(self, projection: str, x_heading: str) -> str:
        """Take the user's CRS, or the .prj's, or WGS84 if x is headed as a longitude."""
        if crs := self.overrides.crs or crs_of_projection_file(projection):
            return crs
        if (heading := _X_HEADING.match(_normalise_heading(x_heading))) and heading["deg"]:
            return WGS84
        remedy = 'Name it with `crs`, such as "EPSG:26918".'
        raise self.refusal("has no coordinate system", remedy, code="no-crs")

    def _read_lines(self, path: Path) -> list[bytes]:
        """Read the lines that are not blank, without any trailer such as END."""
        text = path.read_bytes().removeprefix(codecs.BOM_UTF8)
        lines = [line for line in text.splitlines() if line.strip(b" \t,;\x1a")]
        # A last line that has no line ending and is shorter than those before it may be cut short.
        is_short = len(lines[-1]) < min(map(len, lines[-9:-1]), default=0)
        self._may_be_truncated = is_short and not text[-1:].isspace()
        while len(lines) > 3 and _is_trailer(lines[-1]):
            lines.pop()
            self._may_be_truncated = False
        return lines

    def _read_table(self, path: Path) -> tuple[list[str], Floats]:
        """Read the headings, if there are any, and the values by [row, column]."""
        lines = self._read_lines(path)
        sample = lines[min(_MAX_TITLE_LINES, len(lines) - 2)]
        delimiter = _guess_delimiter(sample)
        width = len(sample.split(delimiter))
        if width < 3:
            raise self._not_a_grid()
        first = next(
            (n for n, line in enumerate(lines) if _is_point(line.split(delimiter), width)), 0
        )
        words: set[str] = set()
        self._malformed_row: str | None = None
        batches = []
        for start in range(first, len(lines), _LINES_PER_BATCH):
            batch = lines[start : start + _LINES_PER_BATCH]
            tokens = (delimiter or b" ").join(batch).split(delimiter)
            if len(tokens) != len(batch) * width:
                malformed = next(line for line in batch if len(line.split(delimiter)) != width)
                self._malformed_row = self._malformed_row or malformed.decode("latin-1")
                rows = (line.split(delimiter) for line in batch)
                tokens = [token for row in rows if len(row) == width for token in row]
            batches.append(as_numbers(tokens, words).reshape(-1, width))
        self._words = words - {""}
        table = np.concatenate(batches)
        if width > 3 and not sample.split(delimiter)[-1].strip() and np.isnan(table[:, -1]).all():
            table = table[:, :-1]  # Each row ends in its delimiter, which is no extra column.
        heading_line = decode_text(lines[first - 1]).lstrip("#/ ") if first else ""
        return self._parse_headings(heading_line, delimiter, table.shape[1]), table

    def _parse_headings(self, line: str, delimiter: bytes | None, width: int) -> list[str]:
        """Split the line above the numbers into headings. Return none if it is only a title."""
        if delimiter:
            headings = [each.strip('" ') for each in line.split(delimiter.decode())]
            headings = headings[:width] if not any(headings[width:]) else headings
        else:
            headings = []
            # A unit, or anything in brackets, belongs to the heading before it.
            for word in re.findall(r'"[^"]*"|[(\[][^)\]]*[)\]]|\S+', line):
                if headings and (word[0] in "([" or metres_per(word)):
                    headings[-1] += f" {word}"
                else:
                    headings.append(word.strip('"'))
        if len(headings) == width - 1 >= 3 and _coordinate_columns(headings):
            return ["", *headings]  # R writes no heading over its row names.
        if len(headings) == width:
            return headings
        if unit_in_name(line) not in (None, "m") or _matching_columns(_Y_HEADING, headings):
            self.warn(
                "bad-header",
                f"its heading {line[:60]!r} does not fit its {width} columns, so was not used",
            )
        return []

    def _choose_heights(self, headings: list[str], table: Floats, taken: list[int]) -> int:
        """Return the index of the column of heights. `taken` are the columns of x and y."""
        width = table.shape[1]
        candidates = [index for index in range(width) if index not in taken]
        if wanted := self.overrides.variable:
            candidates = [
                index
                for index in candidates
                if wanted.lower() in (str(index + 1), *map(str.lower, headings[index : index + 1]))
            ]
        elif len(candidates) > 1 and headings:
            candidates = _matching_columns(_Z_HEADING, headings)
        elif len(candidates) > 1 and len(np.unique(table[:, 2])) > 1:
            candidates = [2]
        if len(candidates) != 1:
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
            column = repr(headings[candidates[0]]) if headings else f"3, of {width}"
            self.warn(
                "assumed-heights",
                f"its heights were taken from the column {column}; `variable` chooses another",
            )
        elif self._words and width == 3:
            self.findings.add(words_warning(self._words))
        return candidates[0]

    def _fit_axes(self, x: Floats, y: Floats) -> list[tuple[float, float, Ints]]:
        """Fit both axes, or refuse points that are not a grid."""
        if np.isnan(x + y).any():
            raise self._not_a_grid()
        axes = [self._fit_axis(x), self._fit_axis(y)]
        if len(x) < _MIN_FILLED_FRACTION * math.prod(int(posts.max()) + 1 for _, _, posts in axes):
            raise self._not_a_grid()
        return axes

    def _fit_axis(self, coordinates: Floats) -> tuple[float, float, Ints]:
        """Return the first post's coordinate, the spacing, and the index of each point's post."""
        distinct = np.unique(coordinates)
        if not 2 <= len(distinct) <= len(coordinates) / _MIN_POINTS_PER_LINE:
            raise self._not_a_grid()
        gaps = np.diff(distinct)
        # The spacing is the median of the smallest gaps. Larger gaps span missing posts.
        steps = np.round(gaps / np.median(gaps[gaps < 1.5 * gaps.min()])).sum()
        step = float(distinct[-1] - distinct[0]) / steps
        positions = (coordinates - distinct[0]) / step
        if steps > 2**31 or np.abs(positions - positions.round()).max() > _POST_TOLERANCE:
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


def _guess_delimiter(row: bytes) -> bytes | None:
    """Find the delimiter of a row of numbers, or return None if it is white space."""
    marks = [mark for mark in (b";", b"\t", b"|", b",") if row.count(mark) >= 2]
    is_spaced = len(row.split()) >= 3 and b", " not in row
    if not marks or (is_spaced and marks[0] == b","):  # Those commas are decimal marks.
        return None
    return marks[0]


def _is_point(tokens: list[bytes], width: int) -> bool:
    return len(tokens) == width and not np.isnan(as_numbers(tokens[:2], set())).any()


def _is_trailer(line: bytes) -> bool:
    return not re.match(rb'[\s",;|]*[-+.\d]', line) and len(line.split()) < 3


def _coordinate_columns(headings: list[str]) -> tuple[int, int] | None:
    x_columns = _matching_columns(_X_HEADING, headings)
    y_columns = _matching_columns(_Y_HEADING, headings)
    return (x_columns[0], y_columns[0]) if x_columns and y_columns else None


def _matching_columns(pattern: re.Pattern[str], headings: list[str]) -> list[int]:
    return [n for n, heading in enumerate(headings) if pattern.match(_normalise_heading(heading))]


def _normalise_heading(heading: str) -> str:
    return re.sub(r"[\W_]+", " ", heading.lower()).strip()
