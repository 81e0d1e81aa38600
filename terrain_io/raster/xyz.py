"""A grid kept as rows of x, y and z. GDAL takes the third column whatever it is, and gaps as 0."""

import re
from pathlib import Path

import numpy as np
from affine import Affine

from terrain_io.geo.crs import WGS84
from terrain_io.geo.grid import Grid
from terrain_io.raster.blocks import BlockRaster, Encoding
from terrain_io.raster.gdal_gaps import crs_of_projection_file
from terrain_io.raster.height_units import assume_metres, stated_unit_m, unit_in_projection_file
from terrain_io.raster.posts import NotHeightsError
from terrain_io.raster.sidecars import plain_copy, sidecar_text
from terrain_io.raster.text_grids import as_numbers, describe_words
from terrain_io.support.arrays import Floats, Ints
from terrain_io.support.errors import NotARasterError
from terrain_io.support.text import decode_text
from terrain_io.support.units import unit_in_name

MAX_XYZ_BYTES = 2**31
_LINES_PER_BATCH = 2**18
_TITLE_LINES = 20
_LEAST_FILLED = 0.02  # scattered points also fit a grid, if it is fine enough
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
            raise self.refusal(cause, "Save it as a GeoTIFF.")
        headings, table = self._read_table(path)
        at_x, at_y, at_z = self._choose_columns(headings, table.shape[1])
        if np.isnan(table[:, [at_x, at_y]]).any():
            raise self._not_a_grid()
        (west, dx, column), (south, dy, row) = (
            self._axis(table[:, at_x]),
            self._axis(table[:, at_y]),
        )
        shape = int(row.max()) + 1, int(column.max()) + 1
        if len(table) < _LEAST_FILLED * shape[0] * shape[1]:
            raise self._not_a_grid()
        self._values = np.full(shape, np.nan, np.float32)
        self._values[::-1][row, column] = heights = table[:, at_z].astype(np.float32)
        if not np.array_equal(self._values[::-1][row, column], heights, equal_nan=True):
            raise self.refusal("gives two heights for one post", "Keep one row for each.")
        projection = sidecar_text(path, ".prj")
        named = _X.match(_key(headings[at_x])) if headings else None
        crs = self.overrides.crs or crs_of_projection_file(projection)
        if not (crs := crs or (WGS84 if named and named["deg"] else None)):
            raise self.refusal(
                "has no coordinate system", 'Name it with `crs`, such as "EPSG:26918".'
            )
        posts = Affine(dx, 0, west, 0, -dy, south + dy * (shape[0] - 1))
        self.grid = self.checked_grid(lambda: Grid(crs, posts, shape))
        heading_unit = unit_in_name(headings[at_z]) if headings else None
        unit_m = stated_unit_m(self, heading_unit, unit_in_projection_file(projection), crs=crs)
        self.encoding = Encoding(unit_m=unit_m or assume_metres(self), nodata=self.nodata_values())

    def _stored(self, rows: slice, columns: slice) -> Floats:
        return self._values[rows, columns]

    def _read_table(self, path: Path) -> tuple[list[str], Floats]:
        """Read the headings, if there are any, and the values by [row, column]."""
        lines = [
            line
            for line in path.read_bytes().removeprefix(b"\xef\xbb\xbf").splitlines()
            if line.strip(b" \t,;\x1a")
        ]
        sample = lines[min(_TITLE_LINES, len(lines) - 1)]
        is_spaced = len(sample.split()) >= 3 and b", " not in sample
        marks = [mark for mark in (b";", b"\t", b"|", b",") if sample.count(mark) >= 2]
        delimiter = marks[0] if marks and not (is_spaced and marks[0] == b",") else None
        width = len(sample.split(delimiter))
        first = next(
            (
                n
                for n, line in enumerate(lines)
                if not np.isnan(as_numbers(line.split(delimiter), set())[:2]).any()
                and len(line.split(delimiter)) == width
            ),
            0,
        )
        above = decode_text(lines[first - 1]).lstrip("#/ ") if first else ""
        headings = [
            each.strip('" ') for each in above.split(delimiter.decode() if delimiter else None)
        ]
        words: set[str] = set()
        batches = []
        for start in range(first, len(lines), _LINES_PER_BATCH):
            batch = lines[start : start + _LINES_PER_BATCH]
            tokens = (delimiter or b" ").join(batch).split(delimiter)
            if len(tokens) != len(batch) * width:
                odd = next(line for line in batch if len(line.split(delimiter)) != width)
                cause = f"its row {odd[:40].decode('latin-1')!r} does not have {width} values"
                raise NotARasterError(
                    cause, "Correct it, or fetch the file again.", path=str(self.address)
                )
            batches.append(as_numbers(tokens, words).reshape(-1, width))
        self._words = words - {""}
        return headings if len(headings) == width else [], np.concatenate(batches)

    def _choose_columns(self, headings: list[str], width: int) -> tuple[int, int, int]:
        def find(pattern: re.Pattern[str]) -> list[int]:
            return [at for at, heading in enumerate(headings) if pattern.match(_key(heading))]

        is_named = find(_X) and find(_Y)
        at_x, at_y = (find(_X)[0], find(_Y)[0]) if is_named else (0, 1)
        rest = [at for at in range(width) if at not in (at_x, at_y)]
        if wanted := self.overrides.variable:
            rest = [
                at
                for at in rest
                if wanted.lower() in (str(at + 1), *map(str.lower, headings[at : at + 1]))
            ]
        elif len(rest) > 1:
            rest = find(_Z)
        if len(rest) != 1:
            choices = ", ".join(headings) or f"3 to {width}"
            cause = (
                f"has no column {wanted!r}" if wanted else "does not say which column is the height"
            )
            raise self.refusal(cause, f"Name one of {choices} with `variable` or --variable.")
        if width > 3 and not wanted:
            self.warnings.add(f"its heights were taken from the column {headings[rest[0]]!r}")
        elif self._words and width == 3:
            self.warnings.add(describe_words(self._words))
        return at_x, at_y, rest[0]

    def _axis(self, coordinates: Floats) -> tuple[float, float, Ints]:
        """Find the first post and the spacing, and number each point's post."""
        distinct = np.unique(coordinates)
        if len(distinct) < 2:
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
            "holds points that are not a regular grid", remedy, path=str(self.address)
        )


def _key(heading: str) -> str:
    return re.sub(r"[\W_]+", " ", heading.lower()).strip()
