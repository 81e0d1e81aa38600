"""Reading a VRT or a tile index, so that each member gives what it would give by itself.

Our own reader reads each member, and makes its voids NaN. GDAL sees only those values, and only
where the list resamples them or computes on them. A member is opened when a read first meets it,
as a list may have many thousands.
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
from terrain_io.raster.gdal_gaps import window_of
from terrain_io.raster.gdal_session import open_dataset
from terrain_io.raster.height_units import seeming_unit
from terrain_io.raster.list_encodings import ListEncodings
from terrain_io.raster.member_places import Placing, place_of
from terrain_io.raster.members import GridPlace, Member, MemberList
from terrain_io.raster.vrt import Vrt
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import FormatError
from terrain_io.support.findings import Finding, prefixed

_MOST_OPEN = 16
_MOST_POSTS_HELD = 2**24  # of the members, for one read
_LEAST_SPLIT_POSTS = 256
_KEEP_VOIDS = ("sum", "diff", "mul", "div", "scale", "real", "inv", "sqrt", "interpolate_linear")

PixelWindow = tuple[int, int, int, int]  # top, bottom, left, right


class OpenMember(Protocol):
    dataset: rasterio.DatasetReader
    stated: Encoding
    findings: set[Finding]
    is_cded: bool
    vertical_datum: str | None

    def true_place(self) -> GridPlace | None: ...

    def read_stored(self, rows: slice, columns: slice) -> Floats: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class _Examined:
    placing: Placing
    shift: tuple[int, int] | None
    stated: Encoding


class ListReader:
    """Reads one band as floats, in the encoding of the whole list."""

    def __init__(
        self,
        raster: BlockRaster,
        dataset: rasterio.DatasetReader,
        listing: MemberList,
        stated: Encoding,
        open_member: Callable[[Member], OpenMember],
    ) -> None:
        self._raster, self._listing, self._open_member = raster, listing, open_member
        self._shape = dataset.shape
        self._place = listing.place or place_of(dataset) or GridPlace(None, Affine.identity())
        self._is_placed = place_of(dataset) is not None
        self.encodings = ListEncodings(raster, listing, stated, lambda m: self._examine(m).stated)
        self._open: OrderedDict[Member, OpenMember] = OrderedDict()
        self._examined: dict[Member, _Examined] = {}
        self._members_datum: str | None = None  # vertical, of the first member that names one

    @property
    def first(self) -> OpenMember | None:
        return self._opened(self._listing.members[0]) if self._listing.members else None

    def read(self, rows: slice, columns: slice) -> Floats:
        window = rows.start, rows.stop, columns.start, columns.stop
        met = {each: part for each in self._listing.members if (part := each.part_of(window))}
        if isinstance(self._listing, Vrt) and not all(map(self._is_copied, met)):
            values = self._computed(self._listing, window)
        else:
            values = np.full((window[1] - window[0], window[3] - window[2]), np.nan, np.float32)
            for member, part in met.items():
                top, bottom, left, right = map(int, part)
                laid = self._laid(member, (top, bottom, left, right))
                under = values[
                    top - window[0] : bottom - window[0], left - window[2] : right - window[2]
                ]
                np.copyto(under, laid, where=~np.isnan(laid))
        if not self._raster.overrides.as_classes and min(values.shape) > 1:
            self._compare_across_edges(values, window, list(met))
        return values

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()

    def _is_copied(self, member: Member) -> bool:
        is_plain = member.gain is None and not member.is_warped
        return is_plain and self._examine(member).shift is not None

    def _laid(self, member: Member, window: PixelWindow) -> Floats:
        """Read a member onto the list's own posts, each from the member's nearest."""
        top, bottom, left, right = window
        found, shape = self._examine(member), (bottom - top, right - left)
        laid = np.full(shape, np.nan, np.float32)
        if found.shift is not None:
            down, across = top + found.shift[0], left + found.shift[1]
            rows, columns = (
                slice(*np.clip([start, start + count], 0, size).tolist())
                for start, count, size in zip(
                    (down, across), shape, self._opened(member).dataset.shape, strict=True
                )
            )
            if (values := self._values(member, rows, columns)).size:
                at = np.s_[
                    rows.start - down : rows.stop - down,
                    columns.start - across : columns.stop - across,
                ]
                laid[at] = values
            return laid
        if halves := self._halves(window, [member]):
            return np.concatenate([self._laid(member, each) for each in halves[1:]], halves[0])
        rows, columns = found.placing.own_box(window, 1)
        if (values := self._values(member, rows, columns)).size and (own := found.placing.own):
            crs = self._place.crs or own.crs or "EPSG:3857"  # with none, any serves
            reproject(
                values,
                laid,
                src_transform=own.transform @ Affine.translation(columns.start, rows.start),
                dst_transform=self._place.transform @ Affine.translation(left, top),
                src_crs=own.crs or crs,
                dst_crs=crs,
                src_nodata=np.nan,
                dst_nodata=np.nan,
            )
        return laid

    def _computed(self, vrt: Vrt, window: PixelWindow) -> Floats:
        """Have GDAL do what the VRT asks, on the members as we read them."""
        met = [each for each in vrt.members if vrt.function or each.part_of(window)]
        if halves := self._halves(window, met):
            return np.concatenate([self._computed(vrt, each) for each in halves[1:]], halves[0])
        with ExitStack() as stack:
            files, has_voids = {}, False
            for member in met:
                rows, columns = self._examine(member).placing.own_box(window, vrt.reach_posts)
                values = self._values(member, rows, columns)
                has_voids |= bool((vrt.function or vrt.is_filtered) and np.isnan(values).any())
                file = stack.enter_context(MemoryFile(ext=".tif"))
                _write_part(file, self._opened(member).dataset, values, rows, columns)
                files[member] = file.name
            name = stack.enter_context(MemoryFile(vrt.reading(files), ext=".vrt")).name
            label, heard = str(self._raster.address), self._raster.findings
            dataset = stack.enter_context(closing(open_dataset(name, label, heard)))
            computed: Floats = dataset.read(1, window=(window[:2], window[2:]))
        if has_voids and (vrt.is_filtered or vrt.function not in _KEEP_VOIDS):
            how = "kernel filter" if vrt.is_filtered else f"pixel function {vrt.function}"
            self._raster.warn(
                "possible-voids",
                f"its {how} computes on its members' voids, and may make heights of them",
            )
        return computed

    def _halves(
        self, window: PixelWindow, met: list[Member]
    ) -> tuple[int, PixelWindow, PixelWindow] | None:
        """Cut a window that is made from too many posts: the axis of the cut, and each half."""
        top, bottom, left, right = window
        placings = [self._examine(member).placing for member in met]
        boxes = [each.own_box(window, 0) for each in placings if each.is_known]
        posts = sum(math.prod(span.stop - span.start for span in box) for box in boxes)
        if posts <= _MOST_POSTS_HELD or (bottom - top) * (right - left) <= _LEAST_SPLIT_POSTS:
            return None
        if bottom - top > right - left:
            middle = (top + bottom) // 2
            return 0, (top, middle, left, right), (middle, bottom, left, right)
        middle = (left + right) // 2
        return 1, (top, bottom, left, middle), (top, bottom, middle, right)

    def _values(self, member: Member, rows: slice, columns: slice) -> Floats:
        """Read a member's stored values, in the list's encoding, with every void as NaN."""
        if rows.start >= rows.stop or columns.start >= columns.stop:
            return np.empty((0, 0), np.float32)
        found, opened = self._examine(member), self._opened(member)
        with self._naming(member):
            values = opened.read_stored(rows, columns)
        self._raster.findings.update(prefixed(f"its member {member.label} ", opened.findings))
        # The list's own nodata is mostly a copy of its members'.
        for nodata in (
            member.nodata,
            *(self._raster.encoding.nodata if member.gain is None else ()),
        ):
            if nodata is not None and not math.isnan(nodata):
                values[values == np.float32(nodata)] = np.nan
        own, whole = self.encodings.of(member), self.encodings.whole
        if self._raster.overrides.as_classes or (own is whole and self._is_copied(member)):
            return values
        # Once it is blended or scaled, a fill value could no longer be told from a height.
        heights_m = (found.stated if found.stated.is_scaled else own).metres(values)
        if (is_fill := fills.likely_fills(values, heights_m)).any():
            values[is_fill] = np.nan
            self._raster.findings.add(fills.UNDECLARED_FILLS)
        return values if own is whole else whole.stored(own.metres(values))

    def _opened(self, member: Member) -> OpenMember:
        if member not in self._open:
            if len(self._open) >= _MOST_OPEN:
                self._open.popitem(last=False)[1].close()
            with self._naming(member):
                self._open[member] = self._open_member(member)
        self._open.move_to_end(member)
        return self._open[member]

    @contextmanager
    def _naming(self, member: Member) -> Iterator[None]:
        try:
            yield
        except FormatError as error:
            error.cause = f"its member {member.label} {error.cause}"
            error.path = str(self._raster.address)
            raise

    def _examine(self, member: Member) -> _Examined:
        if member not in self._examined:
            opened = self._opened(member)
            placing = Placing(member, self._place, self._shape, opened.dataset)
            self._check_place(member, opened, placing)
            self._note_vertical_datum(opened.vertical_datum)
            self._examined[member] = _Examined(placing, placing.shift, opened.stated)
        return self._examined[member]

    def _note_vertical_datum(self, datum: str | None) -> None:
        """Let a list that names no vertical datum take its first member's."""
        if not self._examined:
            self._raster.vertical_datum = self._raster.vertical_datum or datum
        self._members_datum = self._members_datum or datum
        if datum and datum != self._members_datum:
            names = " and ".join(sorted([datum, str(self._members_datum)]))
            self._raster.warn(
                "vertical-datums-differ",
                f"has members on {names}, and is read as if on one; name the members themselves",
            )

    def _check_place(self, member: Member, opened: OpenMember, placing: Placing) -> None:
        raster, (rows, columns) = self._raster, opened.dataset.shape
        if member.shape not in (None, (rows, columns)):
            raise raster.refusal(
                f"is out of date: its member {member.label} has changed, and is now {columns} by"
                f" {rows} posts",
                "Make the VRT again, or name the rasters themselves.",
                code="stale-list",
            )
        data_type = typename_fwd.get(dtype_rev.get(opened.dataset.dtypes[member.band - 1]))
        is_converted = member.gain is not None or self.encodings.is_stated
        if is_converted and member.data_type not in (None, data_type):
            raster.warn(
                "stale-list",
                f"may be out of date: its member {member.label} has changed from"
                f" {member.data_type} to {data_type}, and the VRT's scale, unit or arithmetic may"
                " no longer suit it; make it again",
            )
        if not (placing.is_known or member.is_warped):
            cause = f"its member {member.label} is not georeferenced"
            raise raster.refusal(cause, "Give it a world file or a geotransform.", code="no-crs")
        if self._is_placed and placing.is_elsewhere_than(opened.true_place()):
            raster.warn(
                "stale-list",
                f"puts its member {member.label} elsewhere than that file says; unless that is"
                " meant, the file has changed and the VRT is out of date: make it again",
            )
        if placing.shift is None:
            ratio = placing.posts_per_post
            how = (
                "that lie between"
                if abs(ratio - 1) < 0.05
                else f"at {ratio:.2g} times the spacing of"
            )
            raster.warn(
                "resampled",
                f"resamples its members onto posts {how} their own; for their full detail, name"
                " the rasters themselves or their folder",
            )

    def _compare_across_edges(self, values: Floats, window: PixelWindow, met: list[Member]) -> None:
        """Warn where the heights jump by a unit's ratio at the edge of a member."""
        for member in met if len(met) > 1 else ():
            if not member.box:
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
                            f"{member.label} seems to be in {unit[0]}, a different unit from the"
                            " member beside it; if so, give it a source of its own with `unit`",
                        )


def _write_part(
    file: MemoryFile, like: rasterio.DatasetReader, values: Floats, rows: slice, columns: slice
) -> None:
    """Write a raster as large as the member, which stores only this part and is void elsewhere."""
    layout = {"tiled": True, "sparse_ok": True, "bigtiff": "YES", "transform": Affine.scale(2, -2)}
    with file.open(
        "GTiff", like.width, like.height, 1, dtype="f4", nodata=np.nan, **layout
    ) as part:
        if values.size:
            part.write(values, 1, window=window_of(rows, columns))
