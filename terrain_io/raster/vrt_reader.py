"""Reading a VRT so that each member, at any depth, gives what it would give by itself.

A member is opened only when a read first meets it, as a VRT may have many thousands.
"""

import math
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from rasterio.io import MemoryFile

from terrain_io.geo.bounds import box_outline
from terrain_io.geo.crs import reproject
from terrain_io.raster.blocks import BlockRaster, Encoding
from terrain_io.raster.fills import is_fill_pattern
from terrain_io.raster.gdal_gaps import (
    SIGN_LOST,
    TEXT_DRIVERS,
    as_meant,
    header_keys,
    is_untyped,
    window_of,
)
from terrain_io.raster.gdal_session import open_dataset
from terrain_io.raster.height_units import seeming_unit
from terrain_io.raster.stated import stated_encoding
from terrain_io.raster.text_grids import describe_words, read_values
from terrain_io.raster.vrt import Box, Member, Vrt
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import TerrainError
from terrain_io.support.findings import prefixed
from terrain_io.support.units import FOOT_M

_MAX_DEPTH = 8
_USUAL_UNITS_M = (1, FOOT_M, 0.1, 0.01, 0.001)
_KERNEL_POSTS = 4  # how far beyond a window GDAL's resampling may read


class VrtReader:
    """Reads one band as floats. With `as_heights`, its members are held to one unit."""

    def __init__(
        self,
        raster: BlockRaster,
        dataset: rasterio.DatasetReader,
        band: int,
        path: Path,
        *,
        as_heights: bool = True,
        depth: int = 0,
    ) -> None:
        self._raster, self._band, self._vrt = raster, band, Vrt(path, band)
        self._as_heights, self._depth, self._place = as_heights, depth, _place_of(dataset)
        self._own = stated_encoding(raster, dataset, band, path) if as_heights else Encoding()
        self._encodings: dict[Member, Encoding] = {}
        self._stated_m: dict[Member, float] = {}  # the unit of each before the VRT rescales it
        self._inner: dict[Member, VrtReader] = {}
        self.has_members = bool(self._vrt.members)
        self._unchecked = dict.fromkeys(self._vrt.members)
        self._resources, self._copies = ExitStack(), ExitStack()
        self._copy: str | None = None  # of the VRT as mended, or None if that is out of date
        self._dataset: rasterio.DatasetReader | None = None

    @cached_property
    def encoding(self) -> Encoding:
        """What the VRT says, and for the rest what its first member does."""
        if not self._vrt.members:
            return self._own
        own, first = self._own, self._encoding_of(member := self._vrt.members[0])
        # GDAL copies a member's unit to a VRT even as it converts the values.
        is_stale = bool(member.gain and first.unit_m) and _is_near(
            own.unit_m, self._stated_m[member]
        )
        scaled = first if (own.scale, own.offset) == (1, 0) else own
        unit_m = first.unit_m if is_stale else own.unit_m or first.unit_m
        nodata = tuple(dict.fromkeys(own.nodata + first.nodata))
        return Encoding(scaled.scale, scaled.offset, unit_m, nodata)

    def read(self, rows: slice, columns: slice) -> Floats:
        window = rows.start, rows.stop, columns.start, columns.stop
        name = self._prepare(window)
        if self._dataset is None:
            self._dataset = self._copies.enter_context(closing(self._open(name)))
        values: Floats = self._dataset.read(self._band, window=window_of(rows, columns))
        if self._as_heights and min(values.shape) > 1:
            self._compare_across_edges(values, window)
        return values

    def close(self) -> None:
        self._copies.close()
        self._resources.close()

    def _open(self, name: str) -> rasterio.DatasetReader:
        return open_dataset(name, str(self._raster.address), self._raster.findings)

    def _prepare(self, window: Box | None) -> str:
        """Check and mend the members that a window meets, and name the VRT that results."""
        for member in [each for each in self._unchecked if each.meets(window)]:
            self._check(member)
            del self._unchecked[member]
        for member, inner in self._inner.items():
            if member.meets(window):
                name = inner._prepare(self._window_in(member, inner, window))
                if name != member.naming.text:
                    member.naming.text, self._copy = name, None
        if self._copy is None:
            self._copies.close()
            file = self._copies.enter_context(MemoryFile(self._vrt.with_voids(), ext=".vrt"))
            self._copy, self._dataset = str(file.name), None
        return self._copy

    def _window_in(self, member: Member, inner: "VrtReader", window: Box | None) -> Box | None:
        if window and member.is_warped and self._place and inner._place:
            (crs, transform), (inner_crs, inner_transform) = self._place, inner._place
            top, bottom, left, right = window
            outline: Any = box_outline(left, top, right, bottom)
            try:
                x, y = transform @ outline
                x, y = reproject(x, y, crs, inner_crs)
            except TerrainError:
                return None
            if not np.isfinite(x + y).all():
                return None
            column, row = ~inner_transform @ (x, y)
            window = row.min(), row.max(), column.min(), column.max()
        elif not (window := member.own_window(window)):
            return None
        top, bottom, left, right = window
        reach = _KERNEL_POSTS
        return top - reach, bottom + reach, left - reach, right + reach

    def _check(self, member: Member) -> None:
        """Hold a member to the unit and scale of the first."""
        other, first = self._encoding_of(member), self._encoding_of(self._vrt.members[0])
        sizes = [(each.unit_m or self._own.unit_m or 1) * each.scale for each in (first, other)]
        if not _is_near(*sizes) or first.offset != other.offset:
            cause = (
                f"joins rasters in different units: {self._vrt.members[0].name} and {member.name}"
            )
            raise self._raster.refusal(cause, "Name the rasters themselves, or their folder.")
        known = self._raster.encoding
        if fills := {value for value in other.nodata if is_fill_pattern(value)}:
            self._raster.encoding = replace(known, nodata=tuple({*known.nodata, *fills}))

    def _encoding_of(self, member: Member) -> Encoding:
        if member not in self._encodings:
            with self._open(member.name) as dataset:
                stated = self._examine(member, dataset, min(member.band, dataset.count))
            self._stated_m[member] = stated.unit_m
            is_copied = member.gain is None or not self._as_heights
            self._encodings[member] = stated if is_copied else self._rescaled(member, stated)
        return self._encodings[member]

    def _examine(self, member: Member, dataset: rasterio.DatasetReader, band: int) -> Encoding:
        """Find what a member states, and see that its voids and its values reach the VRT."""
        path, raster, nodata = Path(member.name), self._raster, dataset.nodatavals[band - 1]
        if dataset.driver == "VRT" and path.is_file() and self._depth < _MAX_DEPTH:
            inner = VrtReader(
                raster, dataset, band, path, as_heights=self._as_heights, depth=self._depth + 1
            )
            self._resources.callback(inner.close)
            stated = inner.encoding
            if inner.has_members:
                self._inner[member], nodata = inner, math.nan if nodata is None else nodata
        elif not self._as_heights:
            stated = Encoding()
        else:
            stated = stated_encoding(raster, dataset, band, path)
            if (values := self._as_we_read(dataset, band, path, stated)) is not None:
                if raster.overrides.nodata is None:
                    values[np.isin(values, np.array(stated.nodata, np.float32))] = np.nan
                member.skip(math.nan, in_place_of=nodata)
                member.naming.text, self._copy = self._stand_in(values, dataset), None
                return stated
        is_declared = nodata is not None and (raster.overrides.nodata is None or math.isnan(nodata))
        if is_declared and member.skip(nodata):
            self._copy = None
        return stated

    def _as_we_read(
        self, dataset: rasterio.DatasetReader, band: int, path: Path, stated: Encoding
    ) -> Floats | None:
        """Read a member that GDAL would misread; None for any other."""
        if dataset.driver in TEXT_DRIVERS and path.is_file():
            words: set[str] = set()
            values = read_values(path, dataset.shape, str(path), words)
            if words := words - {"*", *header_keys(dataset, path).values()}:
                self._raster.findings.update(prefixed(f"{path.name} ", [describe_words(words)]))
            return values
        is_sign_lost = dataset.count == 1 and is_untyped(dataset, band, path, stated.unit_m or 1)
        if is_sign_lost and ((stored := dataset.read(band)) >= 2**15).any():
            self._raster.findings.update(prefixed(f"{path.name}: ", [SIGN_LOST]))
            return np.where(stored == dataset.nodata, np.nan, as_meant(stored)).astype(np.float32)
        return None

    def _stand_in(self, values: Floats, like: rasterio.DatasetReader) -> str:
        """Write values as a raw raster, whose every failure to be written is an OSError."""
        folder = Path(self._resources.enter_context(TemporaryDirectory(prefix="terrain-")))
        (folder / "a.flt").write_bytes(values.astype("<f4").tobytes())
        (folder / "a.hdr").write_text(
            f"NROWS {like.height}\nNCOLS {like.width}\nNBITS 32\nPIXELTYPE FLOAT\nBYTEORDER I\n"
        )
        return str(folder / "a.flt")

    def _rescaled(self, member: Member, stated: Encoding) -> Encoding:
        """Find the unit that a VRT's arithmetic leaves a member in; 0 if that is no usual one."""
        if self._raster.overrides.unit or not stated.unit_m:
            return Encoding(unit_m=stated.unit_m)
        unit_m = stated.unit_m * stated.scale / (member.gain or math.nan)
        if usual := [each for each in (stated.unit_m, *_USUAL_UNITS_M) if _is_near(each, unit_m)]:
            return Encoding(unit_m=usual[0])
        if stated.unit_m != 1 and not self._own.unit_m:
            self._raster.warn(
                "assumed-unit",
                f"rescales {Path(member.name).name}, which is not in metres, and names no unit;"
                " metres are assumed unless you set `unit`",
            )
        return Encoding(unit_m=0)

    def _compare_across_edges(self, values: Floats, window: tuple[int, int, int, int]) -> None:
        """Warn where the heights jump by a unit's ratio at the edge of a member."""
        for member in self._encodings if len(self._encodings) > 1 else ():
            if not (member.box and member.meets(window)):
                continue
            top, bottom, left, right = (
                max(round(edge) - window[first], 0)
                for first, edge in zip((0, 0, 2, 2), member.box, strict=True)
            )
            for lines, edges in (
                (values[:, left:right], (top, bottom)),
                (values[top:bottom].T, (left, right)),
            ):
                for at in (edge for edge in edges if 0 < edge < len(lines)):
                    inside, outside = lines[at - 1 : at + 1][:: -1 if at == edges[0] else 1]
                    if (unit := seeming_unit(inside, outside)) and unit[1]:
                        self._raster.warn(
                            "mixed-units",
                            f"{Path(member.name).name} seems to be in {unit[0]}, a different unit"
                            " from the member beside it; if so, give it a source of its own with"
                            " `unit`",
                        )


def _place_of(dataset: rasterio.DatasetReader) -> tuple[str, Affine] | None:
    is_placed = dataset.crs and not dataset.transform.is_degenerate
    return (dataset.crs.to_wkt(), dataset.transform) if is_placed else None


def _is_near(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-4)
