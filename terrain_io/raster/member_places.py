"""Where a list puts a member's posts, and whether the member itself agrees."""

import math

import numpy as np
import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.warp import transform as move

from terrain_io.geo.datums import Pair
from terrain_io.geo.grid import apply
from terrain_io.geo.lattice import wrap_longitude
from terrain_io.raster.members import GridPlace, Member, PixelBox
from terrain_io.support.arrays import Floats

_POINTS_PER_SIDE = 9
_BULGE_SHARE = 0.02  # of a window: how far a projection may bend its side between those points
_ALIGNED_POSTS = 0.02
_MOVED_POSTS = 0.6  # half a post is a usual correction of a file's registration


class Placing:
    """The map from a list's pixels to one member's. Pixels count from their corners."""

    def __init__(
        self,
        member: Member,
        whole: GridPlace,
        shape: tuple[int, int],
        own: rasterio.DatasetReader,
    ) -> None:
        self._member, self._whole, self._own_shape = member, whole, own.shape
        self.own = place_of(own)
        self._listed = member.place if member.is_warped else self.own
        box = member.part_of((0, shape[0], 0, shape[1])) or (0, 1, 0, 1)
        self._probes = _points(box)
        self._found = self._locate(*self._probes)

    @property
    def is_known(self) -> bool:
        """Whether the map is known. That of a warp by control points is not."""
        return self._found is not None

    @property
    def shift(self) -> tuple[int, int] | None:
        """The (rows, columns) to add to the list's, if its posts are the member's own."""
        if self._found is None:
            return None
        gaps = np.subtract(self._found, self._probes)
        whole = gaps[:, :1].round()
        is_aligned = np.abs(gaps - whole).max() < _ALIGNED_POSTS
        return (int(whole[1, 0]), int(whole[0, 0])) if is_aligned else None

    @property
    def posts_per_post(self) -> float:
        """How many of the member's posts lie along one of the list's."""
        if self._found is None:
            return 1
        spans = [math.dist(*np.array(each)[:, [0, -1]].T) for each in (self._found, self._probes)]
        return spans[0] / spans[1]

    def is_elsewhere_than(self, own: GridPlace | None) -> bool:
        """Tell whether the list puts the member anywhere but at this place."""
        if own is None or self._found is None:
            return False
        found = self._through(own, *self._probes)
        return found is not None and np.abs(np.subtract(found, self._found)).max() > _MOVED_POSTS

    def own_box(self, window: PixelBox, reach_posts: int) -> tuple[slice, slice]:
        """Find the member's (rows, columns) that a window of the list is made from."""
        found = self._locate(*_points(window))
        if found is None:
            return slice(0, self._own_shape[0]), slice(0, self._own_shape[1])
        spans = []
        for at, size in zip(found[::-1], self._own_shape, strict=True):
            margin = reach_posts * max(self.posts_per_post, 1) + _BULGE_SHARE * np.ptp(at)
            ends = np.clip([math.floor(at.min() - margin), math.ceil(at.max() + margin)], 0, size)
            spans.append(slice(*ends.tolist()))
        return spans[0], spans[1]

    def _locate(self, column: Floats, row: Floats) -> Pair | None:
        if self._member.to_own_pixels:
            return apply(self._member.to_own_pixels, column, row)
        return self._through(self._listed, column, row) if self._listed else None

    def _through(self, own: GridPlace, column: Floats, row: Floats) -> Pair | None:
        """Go by the ground. GDAL's own transformation is used, since its warp must be foreseen."""
        x, y = apply(self._whole.transform, column, row)
        if own.crs and self._whole.crs and own.crs != self._whole.crs:
            try:
                x, y = np.array(move(self._whole.crs, own.crs, x, y))
            except CPLE_BaseError:
                return None
            if rasterio.CRS.from_user_input(own.crs).is_geographic:
                x = wrap_longitude(x, own.transform.c + own.transform.a * self._own_shape[1] / 2)
        return apply(~own.transform, x, y) if np.isfinite(x + y).all() else None


def place_of(dataset: rasterio.DatasetReader) -> GridPlace | None:
    if dataset.transform.is_identity or dataset.transform.is_degenerate:
        return None
    return GridPlace(dataset.crs.to_wkt() if dataset.crs else None, dataset.transform)


def _points(box: PixelBox) -> Pair:
    top, bottom, left, right = box
    column, row = np.meshgrid(
        np.linspace(left, right, _POINTS_PER_SIDE), np.linspace(top, bottom, _POINTS_PER_SIDE)
    )
    return column.ravel(), row.ravel()
