"""Reading a VRT or a tile index, so that each member gives what it would give by itself.

Our own reader reads each member and turns its voids into NaN. GDAL sees only those values, and only
where they must be resampled or computed on. A member is not opened until a read needs it, since
there may be many thousands.
"""

import math
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import rasterio
from affine import Affine
from rasterio.dtypes import dtype_rev, typename_fwd
from rasterio.io import MemoryFile
from rasterio.warp import reproject

from terrain_io.raster import fills
from terrain_io.raster.blocks import BlockRaster, Encoding
from terrain_io.raster.gdal_quirks import window_of
from terrain_io.raster.gdal_session import open_dataset
from terrain_io.raster.height_units import unit_from_ratios
from terrain_io.raster.virtual_encodings import VirtualEncodings
from terrain_io.raster.virtual_members import Member, PixelGeoreference, VirtualRaster
from terrain_io.raster.virtual_placement import MemberPlacement, georeference_of
from terrain_io.raster.vrt import Vrt
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import FormatError
from terrain_io.support.findings import Finding, with_prefix

_MAX_OPEN_MEMBERS = 16
# A window is read in halves if it needs more of the members' posts than this, unless it is tiny.
_MAX_POSTS_IN_MEMORY = 2**24
_MIN_SPLIT_POSTS = 256
# These pixel functions give NaN wherever an input is NaN.
_NAN_SAFE = ("sum", "diff", "mul", "div", "scale", "real", "inv", "sqrt", "interpolate_linear")

PixelWindow = tuple[int, int, int, int]  # It is (top, bottom, left, right).


class OpenMember(Protocol):
    """What this reader needs of an open member. `gdal.py` implements it."""

    dataset: rasterio.DatasetReader
    stated: Encoding
    findings: set[Finding]
    is_cded: bool
    vertical_datum: str | None

    def actual_georeference(self) -> PixelGeoreference | None: ...

    def read_stored(self, rows: slice, columns: slice) -> Floats: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class _MemberInfo:
    placement: MemberPlacement
    shift: tuple[int, int] | None
    stated: Encoding


class VirtualReader:
    """Reads one band of a virtual raster as floats, all in its combined encoding."""

    def __init__(
        self,
        raster: BlockRaster,
        dataset: rasterio.DatasetReader,
        virtual: VirtualRaster,
        stated: Encoding,
        open_member: Callable[[Member], OpenMember],
    ) -> None:
        self._raster, self._virtual, self._open_member = raster, virtual, open_member
        self._shape = dataset.shape
        self._place = (
            virtual.place or georeference_of(dataset) or PixelGeoreference(None, Affine.identity())
        )
        self._is_georeferenced = georeference_of(dataset) is not None
        self.encodings = VirtualEncodings(
            raster, virtual, stated, lambda m: self._inspect(m).stated
        )
        self._recently_opened: OrderedDict[Member, OpenMember] = OrderedDict()
        self._inspected: dict[Member, _MemberInfo] = {}
        self._first_vertical_datum: str | None = None

    @property
    def first_member(self) -> OpenMember | None:
        return self._get_open(self._virtual.members[0]) if self._virtual.members else None

    def read(self, rows: slice, columns: slice) -> Floats:
        window = rows.start, rows.stop, columns.start, columns.stop
        overlaps = {each: box for each in self._virtual.members if (box := each.overlap(window))}
        if isinstance(self._virtual, Vrt) and not all(map(self._is_copied, overlaps)):
            values = self._compute_with_gdal(self._virtual, window)
        else:
            shape = rows.stop - rows.start, columns.stop - columns.start
            values = np.full(shape, np.nan, np.float32)
            for member, box in overlaps.items():
                top, bottom, left, right = map(int, box)
                part = self._read_onto_grid(member, (top, bottom, left, right))
                inner_rows = slice(top - rows.start, bottom - rows.start)
                inner_columns = slice(left - columns.start, right - columns.start)
                np.copyto(values[inner_rows, inner_columns], part, where=~np.isnan(part))
        if not self._raster.overrides.as_classes and min(values.shape) > 1 and len(overlaps) > 1:
            self._check_units_at_edges(values, window, list(overlaps))
        return values

    def close(self) -> None:
        while self._recently_opened:
            self._recently_opened.popitem()[1].close()

    def _is_copied(self, member: Member) -> bool:
        """Tell whether a member's values are taken with no resampling or arithmetic."""
        is_plain = member.gain is None and not member.is_warped
        return is_plain and self._inspect(member).shift is not None

    def _read_onto_grid(self, member: Member, window: PixelWindow) -> Floats:
        """Read a member onto a window of the virtual raster's posts, by nearest neighbour."""
        top, bottom, left, right = window
        info = self._inspect(member)
        if info.shift is not None:
            down, across = info.shift
            shifted = top + down, bottom + down, left + across, right + across
            return self._read_padded(member, shifted)
        if split := self._split(window, [member]):
            axis, halves = split
            return np.concatenate([self._read_onto_grid(member, half) for half in halves], axis)
        resampled = np.full((bottom - top, right - left), np.nan, np.float32)
        rows, columns = info.placement.member_block(window, 1)
        values, place = self._read_member(member, rows, columns), info.placement.member_place
        if values.size and place:
            crs = self._place.crs or place.crs or "EPSG:3857"  # If neither has a CRS, any will do.
            reproject(
                values,
                resampled,
                src_transform=place.transform @ Affine.translation(columns.start, rows.start),
                dst_transform=self._place.transform @ Affine.translation(left, top),
                src_crs=place.crs or crs,
                dst_crs=crs,
                src_nodata=np.nan,
                dst_nodata=np.nan,
            )
        return resampled

    def _read_padded(self, member: Member, window: PixelWindow) -> Floats:
        """Read a window of a member's own pixels, with NaN where it reaches beyond the member."""
        top, bottom, left, right = window
        height, width = self._get_open(member).dataset.shape
        rows = slice(max(top, 0), min(bottom, height))
        columns = slice(max(left, 0), min(right, width))
        padded = np.full((bottom - top, right - left), np.nan, np.float32)
        if (values := self._read_member(member, rows, columns)).size:
            down, across = rows.start - top, columns.start - left
            padded[down : down + values.shape[0], across : across + values.shape[1]] = values
        return padded

    def _compute_with_gdal(self, vrt: Vrt, window: PixelWindow) -> Floats:
        """Have GDAL evaluate the VRT over in-memory copies of the members, as we read them."""
        members = [each for each in vrt.members if vrt.function or each.overlap(window)]
        if split := self._split(window, members):
            axis, halves = split
            return np.concatenate([self._compute_with_gdal(vrt, half) for half in halves], axis)
        with ExitStack() as stack:
            files, has_voids = {}, False
            for member in members:
                placement = self._inspect(member).placement
                rows, columns = placement.member_block(window, vrt.reach_posts)
                values = self._read_member(member, rows, columns)
                has_voids |= bool((vrt.function or vrt.is_filtered) and np.isnan(values).any())
                file = stack.enter_context(MemoryFile(ext=".tif"))
                _write_sparse_copy(file, self._get_open(member).dataset, values, rows, columns)
                files[member] = file.name
            name = stack.enter_context(MemoryFile(vrt.redirected_xml(files), ext=".vrt")).name
            label, findings = str(self._raster.address), self._raster.findings
            dataset = stack.enter_context(closing(open_dataset(name, label, findings)))
            computed: Floats = dataset.read(1, window=(window[:2], window[2:]))
        if has_voids and (vrt.is_filtered or vrt.function not in _NAN_SAFE):
            how = "kernel filter" if vrt.is_filtered else f"pixel function {vrt.function}"
            self._raster.warn(
                "possible-voids",
                f"its {how} computes on its members' voids, and may make heights of them",
            )
        return computed

    def _split(
        self, window: PixelWindow, members: list[Member]
    ) -> tuple[int, list[PixelWindow]] | None:
        """Halve a window that needs too many posts. Return the axis and the halves, or None."""
        top, bottom, left, right = window
        placements = [self._inspect(member).placement for member in members]
        boxes = [each.member_block(window, 0) for each in placements if each.is_known]
        posts = sum(math.prod(span.stop - span.start for span in box) for box in boxes)
        if posts <= _MAX_POSTS_IN_MEMORY or (bottom - top) * (right - left) <= _MIN_SPLIT_POSTS:
            return None
        if bottom - top > right - left:
            middle = (top + bottom) // 2
            return 0, [(top, middle, left, right), (middle, bottom, left, right)]
        middle = (left + right) // 2
        return 1, [(top, bottom, left, middle), (top, bottom, middle, right)]

    def _read_member(self, member: Member, rows: slice, columns: slice) -> Floats:
        """Read a block of a member, in the combined encoding, with every void as NaN."""
        if rows.start >= rows.stop or columns.start >= columns.stop:
            return np.empty((0, 0), np.float32)
        info, opened = self._inspect(member), self._get_open(member)
        with self._naming_member(member):
            values = opened.read_stored(rows, columns)
        self._raster.findings.update(with_prefix(f"its member {member.label} ", opened.findings))
        # The virtual raster's nodata is usually a copy of its members', unless it scales them.
        inherited_nodata = self._raster.encoding.nodata if member.gain is None else ()
        for nodata in (member.nodata, *inherited_nodata):
            if nodata is not None and not math.isnan(nodata):
                values[values == np.float32(nodata)] = np.nan
        encoding, combined = self.encodings.of(member), self.encodings.combined
        if self._raster.overrides.as_classes or (encoding is combined and self._is_copied(member)):
            return values
        # Once it is blended or scaled, a fill value could no longer be told from a height.
        heights_m = (info.stated if info.stated.is_scaled else encoding).to_metres(values)
        if (is_fill := fills.likely_fills(values, heights_m)).any():
            values[is_fill] = np.nan
            self._raster.findings.add(fills.UNDECLARED_FILLS)
        return values if encoding is combined else combined.from_metres(encoding.to_metres(values))

    def _get_open(self, member: Member) -> OpenMember:
        """Return the open member, closing the least recently used one if too many are open."""
        if member not in self._recently_opened:
            if len(self._recently_opened) >= _MAX_OPEN_MEMBERS:
                self._recently_opened.popitem(last=False)[1].close()
            with self._naming_member(member):
                self._recently_opened[member] = self._open_member(member)
        self._recently_opened.move_to_end(member)
        return self._recently_opened[member]

    @contextmanager
    def _naming_member(self, member: Member) -> Iterator[None]:
        """Report a member's errors as the virtual raster's, with the member named in the cause."""
        try:
            yield
        except FormatError as error:
            error.cause = f"its member {member.label} {error.cause}"
            error.path = str(self._raster.address)
            raise

    def _inspect(self, member: Member) -> _MemberInfo:
        """Find a member's placement and encoding, checking it the first time."""
        if member not in self._inspected:
            opened = self._get_open(member)
            placement = MemberPlacement(member, self._place, self._shape, opened.dataset)
            self._check_member(member, opened, placement)
            self._check_vertical_datum(opened.vertical_datum)
            self._inspected[member] = _MemberInfo(placement, placement.shift, opened.stated)
        return self._inspected[member]

    def _check_vertical_datum(self, datum: str | None) -> None:
        """Warn if the members' vertical datums differ. The first member's is the default."""
        if not self._inspected:
            self._raster.vertical_datum = self._raster.vertical_datum or datum
        self._first_vertical_datum = self._first_vertical_datum or datum
        if datum and datum != self._first_vertical_datum:
            names = " and ".join(sorted([datum, str(self._first_vertical_datum)]))
            self._raster.warn(
                "vertical-datums-differ",
                f"has members on {names}, and is read as if on one; name the members themselves",
            )

    def _check_member(self, member: Member, opened: OpenMember, placement: MemberPlacement) -> None:
        """Check a member's size, type and position against what the virtual raster recorded."""
        raster, (rows, columns) = self._raster, opened.dataset.shape
        if member.shape not in (None, (rows, columns)):
            raise raster.refusal(
                f"is out of date: its member {member.label} has changed, and is now {columns} by"
                f" {rows} posts",
                "Make the VRT again, or name the rasters themselves.",
                code="stale-list",
            )
        data_type = typename_fwd.get(dtype_rev.get(opened.dataset.dtypes[member.band - 1]))
        is_converted = member.gain is not None or self.encodings.declares_conversion
        if is_converted and member.data_type not in (None, data_type):
            raster.warn(
                "stale-list",
                f"may be out of date: its member {member.label} has changed from"
                f" {member.data_type} to {data_type}, and the VRT's scale, unit or arithmetic may"
                " no longer suit it; make it again",
            )
        if not (placement.is_known or member.is_warped):
            cause = f"its member {member.label} is not georeferenced"
            raise raster.refusal(cause, "Give it a world file or a geotransform.", code="no-crs")
        if self._is_georeferenced and placement.disagrees_with(opened.actual_georeference()):
            raster.warn(
                "stale-list",
                f"puts its member {member.label} elsewhere than that file says; unless that is"
                " meant, the file has changed and the VRT is out of date: make it again",
            )
        if placement.shift is None:
            ratio = placement.spacing_ratio
            is_same_spacing = abs(ratio - 1) < 0.05
            how = "that lie between" if is_same_spacing else f"at {ratio:.2g} times the spacing of"
            raster.warn(
                "resampled",
                f"resamples its members onto posts {how} their own; for their full detail, name"
                " the rasters themselves or their folder",
            )

    def _check_units_at_edges(
        self, values: Floats, window: PixelWindow, members: list[Member]
    ) -> None:
        """Warn where the heights jump by the ratio of two units at the edge of a member."""
        for member in members:
            for inside, outside in _lines_at_edges(values, window, member):
                unit, is_inside_finer = unit_from_ratios(inside, outside) or ("", False)
                if is_inside_finer:
                    self._raster.warn(
                        "mixed-units",
                        f"{member.label} seems to be in {unit}, a different unit from the"
                        " member beside it; if so, give it a source of its own with `unit`",
                    )


def _lines_at_edges(
    values: Floats, window: PixelWindow, member: Member
) -> Iterator[tuple[Floats, Floats]]:
    """Yield the lines of posts just inside and just outside each of a member's edges."""
    if not member.box:
        return
    top, bottom = (max(round(edge) - window[0], 0) for edge in member.box[:2])
    left, right = (max(round(edge) - window[2], 0) for edge in member.box[2:])
    for lines, start, stop in (
        (values[:, left:right], top, bottom),
        (values[top:bottom].T, left, right),
    ):
        if 0 < start < len(lines):
            yield lines[start], lines[start - 1]
        if start < stop < len(lines):
            yield lines[stop - 1], lines[stop]


def _write_sparse_copy(
    file: MemoryFile, like: rasterio.DatasetReader, values: Floats, rows: slice, columns: slice
) -> None:
    """Write a GeoTIFF as large as the member, which stores one block and is void elsewhere."""
    layout = {"tiled": True, "sparse_ok": True, "bigtiff": "YES", "transform": Affine.scale(2, -2)}
    with file.open(
        "GTiff", like.width, like.height, 1, dtype="f4", nodata=np.nan, **layout
    ) as part:
        if values.size:
            part.write(values, 1, window=window_of(rows, columns))
