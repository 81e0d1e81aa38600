"""Mapping a virtual raster's pixels to a member's, and checking that the member agrees."""

import math

import numpy as np
import rasterio
from rasterio import warp
from rasterio._err import CPLE_BaseError

from terrain_io.geo.datums import Pair
from terrain_io.geo.grid import apply_affine
from terrain_io.geo.lattice import wrap_longitude
from terrain_io.raster.virtual_members import Member, PixelBox, PixelGeoreference
from terrain_io.support.arrays import Floats

_POINTS_PER_SIDE = 9
# A projection may bend a window's side between the test points by this fraction of its extent.
_BULGE_FRACTION = 0.02
_ALIGNMENT_TOLERANCE_POSTS = 0.02
# A VRT often corrects a file's registration by half a post, so that much is allowed.
_MISPLACEMENT_TOLERANCE_POSTS = 0.6


class MemberPlacement:
    """The map from a virtual raster's pixels to one member's. Pixels count from their corners.

    The map is judged at a small grid of test points over the member's part of the virtual raster.
    """

    def __init__(
        self,
        member: Member,
        virtual_place: PixelGeoreference,
        virtual_shape: tuple[int, int],
        dataset: rasterio.DatasetReader,
    ) -> None:
        self._member, self._member_shape = member, dataset.shape
        self._virtual_place = virtual_place
        self.member_place = georeference_of(dataset)
        self._recorded_place = member.place if member.is_warped else self.member_place
        box = member.overlap((0, virtual_shape[0], 0, virtual_shape[1])) or (0, 1, 0, 1)
        self._test_points = _point_grid(box)
        self._mapped_points = self._to_member(*self._test_points)

    @property
    def is_known(self) -> bool:
        """Whether the map is known. It is not for a warp by control points."""
        return self._mapped_points is not None

    @property
    def shift(self) -> tuple[int, int] | None:
        """The whole (rows, columns) that the map adds, or None if it is more than such a shift."""
        if self._mapped_points is None:
            return None
        offsets = np.subtract(self._mapped_points, self._test_points)
        rounded = offsets[:, :1].round()
        is_aligned = np.abs(offsets - rounded).max() < _ALIGNMENT_TOLERANCE_POSTS
        return (int(rounded[1, 0]), int(rounded[0, 0])) if is_aligned else None

    @property
    def spacing_ratio(self) -> float:
        """The spacing of the virtual raster's posts, divided by that of the member's."""
        if self._mapped_points is None:
            return 1
        return _diagonal(self._mapped_points) / _diagonal(self._test_points)

    def disagrees_with(self, place: PixelGeoreference | None) -> bool:
        """Tell whether the virtual raster puts the member somewhere other than at `place`."""
        if place is None or self._mapped_points is None:
            return False
        expected = self._by_georeference(place, *self._test_points)
        if expected is None:
            return False
        errors = np.abs(np.subtract(expected, self._mapped_points))
        return bool(errors.max() > _MISPLACEMENT_TOLERANCE_POSTS)

    def member_block(self, window: PixelBox, reach_posts: int) -> tuple[slice, slice]:
        """Find the member's (rows, columns) that a window is made from, with a margin."""
        mapped = self._to_member(*_point_grid(window))
        if mapped is None:
            return slice(0, self._member_shape[0]), slice(0, self._member_shape[1])
        spans = []
        for positions, size in zip(mapped[::-1], self._member_shape, strict=True):
            margin = reach_posts * max(self.spacing_ratio, 1) + _BULGE_FRACTION * np.ptp(positions)
            ends = math.floor(positions.min() - margin), math.ceil(positions.max() + margin)
            spans.append(slice(*np.clip(ends, 0, size).tolist()))
        return spans[0], spans[1]

    def _to_member(self, column: Floats, row: Floats) -> Pair | None:
        if self._member.to_member_pixels:
            return apply_affine(self._member.to_member_pixels, column, row)
        if self._recorded_place:
            return self._by_georeference(self._recorded_place, column, row)
        return None

    def _by_georeference(
        self, place: PixelGeoreference, column: Floats, row: Floats
    ) -> Pair | None:
        """Map pixels by way of the ground. GDAL transforms them, so as to match its own warp."""
        virtual_crs, virtual_transform = self._virtual_place
        x, y = apply_affine(virtual_transform, column, row)
        if place.crs and virtual_crs and place.crs != virtual_crs:
            try:
                x, y = np.array(warp.transform(virtual_crs, place.crs, x, y))
            except CPLE_BaseError:
                return None
            if rasterio.CRS.from_user_input(place.crs).is_geographic:
                middle_lon = place.transform.c + place.transform.a * self._member_shape[1] / 2
                x = wrap_longitude(x, middle_lon)
        return apply_affine(~place.transform, x, y) if np.isfinite(x + y).all() else None


def georeference_of(dataset: rasterio.DatasetReader) -> PixelGeoreference | None:
    """Return a dataset's CRS and transform, or None if it has no usable transform."""
    if dataset.transform.is_identity or dataset.transform.is_degenerate:
        return None
    return PixelGeoreference(dataset.crs.to_wkt() if dataset.crs else None, dataset.transform)


def _diagonal(points: Pair) -> float:
    columns, rows = points
    return math.dist((columns[0], rows[0]), (columns[-1], rows[-1]))


def _point_grid(box: PixelBox) -> Pair:
    """Spread a square grid of points over a box, and return their columns and rows."""
    top, bottom, left, right = box
    column, row = np.meshgrid(
        np.linspace(left, right, _POINTS_PER_SIDE), np.linspace(top, bottom, _POINTS_PER_SIDE)
    )
    return column.ravel(), row.ravel()
