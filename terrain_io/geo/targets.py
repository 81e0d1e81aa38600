"""Targets, which are the nodes to sample sources at: the 500 m lattice, or a grid in any CRS.

A target's nodes have whole numbers (x, y) from a fixed origin, x eastward and y northward, so a
node is the same in every `Window` that holds it.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np
from affine import Affine

from terrain_io.geo.approximate import approximate, smooth_anchors
from terrain_io.geo.crs import frame_of, reproject
from terrain_io.geo.datums import Datum, Pair
from terrain_io.geo.grid import Grid, lattice_grid, lattice_window
from terrain_io.geo.lattice import SPACING_M, Window, wrap_longitude
from terrain_io.geo.positions import (
    crs_to_lattice,
    false_northing_if_lattice_crs,
    lattice_to_crs,
    node_positions,
    tolerance_m,
    unit_length_m,
)
from terrain_io.geo.zones import windows_covering_each, zone_mask
from terrain_io.support.arrays import Bools, Floats

NO_ZONE = 0  # A `GridTarget` has no zones, so all its windows have this one.
_METRES_PER_ARC_SECOND = 100 / 3  # With this round figure, 500 m stands for 15 arc seconds.
_HALF_DIAGONAL = 0.72  # Half the diagonal of a square with a side of 1, rounded up.
_ALIGNED_NODES = 1e-4  # A post this near a node is taken to be that node.
_PROBES_PER_SIDE = 17  # A box is projected as a square net of points, which are its probes.
_CUT_STEPS = 16  # Probes this many ordinary steps apart lie on opposite edges of a map.
_FARTHEST_M = 5e7  # No map of the earth reaches further from its origin.


class Target(ABC):
    """Where sources are sampled. Boxes of longitude and latitude are on its `datum`."""

    datum: Datum

    @property
    @abstractmethod
    def spacing_m(self) -> float:
        """The longer side of the square round a node."""

    @property
    def reach_m(self) -> float:
        """The distance from a node to the corner of its square."""
        return _HALF_DIAGONAL * self.spacing_m

    @abstractmethod
    def to_crs(self, zone: int, x: Floats, y: Floats, crs: str) -> Pair:
        """Convert node numbers, whole or not, exactly to (x, y) in `crs`."""

    @abstractmethod
    def from_crs(self, zone: int, x: Floats, y: Floats, crs: str) -> Pair:
        """Convert (x, y) in `crs` exactly to node numbers."""

    @abstractmethod
    def positions(self, window: Window, crs: str) -> Pair:
        """Find (x, y) in `crs` of every node, to 5 cm; NaN where the CRS does not reach."""

    @abstractmethod
    def windows_covering(self, boxes_deg: Floats) -> list[list[Window]]:
        """List, for each (west, south, east, north) row, windows that hold the nodes in it."""

    @abstractmethod
    def window_of(self, grid: Grid, zone: int) -> Window | None:
        """Find the nodes that a raster's posts are, or None if they are not nodes of this zone."""

    @abstractmethod
    def grid(self, window: Window) -> Grid:
        """Lay a window's nodes out north-up."""

    @abstractmethod
    def is_own_crs(self, zone: int, crs: str) -> bool:
        """Tell whether the nodes lie in straight rows in `crs`, and so need no cubics."""

    def anchors(self, window: Window, crs: str) -> Floats | None:
        """Compute the exact points between which `positions` interpolates (see `approximate`).

        The result is None if the nodes lie in straight rows, or if cubics might be too coarse.
        """
        if self.is_own_crs(window.zone, crs):
            return None
        return smooth_anchors(
            lambda x, y: self.to_crs(window.zone, x, y, crs),
            range(window.x0, window.x1),
            range(window.y0, window.y1),
            self.tolerance_nodes(crs) * self.spacing_m / unit_length_m(crs),
        )

    def is_filled(self, window: Window) -> Bools:
        """Mark the nodes that may be given a value."""
        return np.ones(window.shape, bool)

    def tolerance_nodes(self, crs: str) -> float:
        """Return the error allowed in placing a post of `crs`, in nodes, as `tolerance_m` does."""
        return tolerance_m(self.datum, crs) / self.spacing_m


@dataclass(frozen=True)
class ZoneTarget(Target):
    """The data base's own lattice: a node every 500 m in each UTM zone of a datum."""

    datum: Datum

    @property
    def spacing_m(self) -> float:
        return SPACING_M

    def to_crs(self, zone: int, x: Floats, y: Floats, crs: str) -> Pair:
        return lattice_to_crs(zone, x * SPACING_M, y * SPACING_M, self.datum, crs)

    def from_crs(self, zone: int, x: Floats, y: Floats, crs: str) -> Pair:
        easting_m, northing_m = crs_to_lattice(crs, x, y, self.datum, zone)
        return easting_m / SPACING_M, northing_m / SPACING_M

    def positions(self, window: Window, crs: str) -> Pair:
        return node_positions(window, self.datum, crs)

    def is_own_crs(self, zone: int, crs: str) -> bool:
        return false_northing_if_lattice_crs(crs, self.datum, zone) is not None

    def windows_covering(self, boxes_deg: Floats) -> list[list[Window]]:
        return windows_covering_each(boxes_deg, self.datum)

    def window_of(self, grid: Grid, zone: int) -> Window | None:
        return lattice_window(grid, self.datum, zone)

    def grid(self, window: Window) -> Grid:
        return lattice_grid(window, self.datum)

    def is_filled(self, window: Window) -> Bools:
        return zone_mask(window, self.datum)


@dataclass(frozen=True)
class GridTarget(Target):
    """A grid with no edges: node (x, y) lies at `origin` + (x, y) * `steps`, in the CRS's units.

    In a geographic CRS, its longitudes lie within half a turn of `middle_lon`.
    """

    datum: Datum
    crs: str
    steps: tuple[float, float]
    origin: tuple[float, float] = (0, 0)
    middle_lon: float = 0

    @classmethod
    def spaced(cls, datum: Datum, crs: str, resolution_m: float, middle_lon: float = 0) -> Self:
        """Make a grid of squares with a node at the CRS's origin."""
        frame = frame_of(crs)
        if frame.metres_per_unit:
            step = resolution_m / frame.metres_per_unit
        else:
            step = resolution_m / _METRES_PER_ARC_SECOND / 3600 * frame.turn / 360
        return cls(datum, crs, (step, step), middle_lon=middle_lon)

    @classmethod
    def through(cls, datum: Datum, grid: Grid) -> tuple[Self, Window]:
        """Make a target whose nodes are the posts of an unrotated grid, and give their window."""
        west, north = float(grid.x.min()), float(grid.y.max())
        steps = abs(grid.posts.a), abs(grid.posts.e)
        middle_lon = float(grid.x.mean()) * 360 / frame_of(grid.crs).turn
        window = Window(NO_ZONE, 0, 1 - grid.rows, grid.columns, 1)
        return cls(datum, grid.crs, steps, (west, north), middle_lon), window

    @property
    def spacing_m(self) -> float:
        return max(self.steps) * unit_length_m(self.crs)

    def to_crs(self, zone: int, x: Floats, y: Floats, crs: str) -> Pair:
        own_x, own_y = self.origin[0] + x * self.steps[0], self.origin[1] + y * self.steps[1]
        return reproject(own_x, own_y, self.crs, crs, self.datum.shift)

    def from_crs(self, zone: int, x: Floats, y: Floats, crs: str) -> Pair:
        own_x, own_y = reproject(x, y, crs, self.crs, self.datum.shift)
        if (frame := frame_of(self.crs)).is_geographic:
            per_degree = frame.turn / 360
            own_x = wrap_longitude(own_x / per_degree, self.middle_lon) * per_degree
        return self._node_numbers(own_x, own_y)

    def positions(self, window: Window, crs: str) -> Pair:
        def exact(x: Floats, y: Floats) -> Pair:
            return self.to_crs(NO_ZONE, x, y, crs)

        columns, rows = range(window.x0, window.x1), range(window.y0, window.y1)
        if self.is_own_crs(NO_ZONE, crs):
            return exact(*np.meshgrid(np.array(columns, float), np.array(rows, float)))
        return approximate(exact, columns, rows, self._tolerance_m(crs) / unit_length_m(crs))

    def is_own_crs(self, zone: int, crs: str) -> bool:
        return crs == self.crs

    def tolerance_nodes(self, crs: str) -> float:
        return self._tolerance_m(crs) / self.spacing_m

    def windows_covering(self, boxes_deg: Floats) -> list[list[Window]]:
        frame = frame_of(self.crs)
        along = np.linspace(0, 1, _PROBES_PER_SIDE)
        east_shares, north_shares = (each.ravel() for each in np.meshgrid(along, along))
        west, south, east, north = boxes_deg.T[:, :, None]
        lon = west + (east - west) * east_shares
        lat = np.clip(south + (north - south) * north_shares, -90, 90)
        x, y = frame.from_lonlat(lon, lat, self.datum)
        if frame.is_geographic:
            return [self._windows_in_degrees(*each) for each in zip(lon, x, y, strict=True)]
        return [self._windows_in_plane(*each) for each in zip(x, y, strict=True)]

    def window_of(self, grid: Grid, zone: int) -> Window | None:
        if grid.is_rotated:
            return None
        # The middle is tested with the corners, since another projection would bow between them.
        column = np.array([0, grid.columns - 1, grid.columns // 2])
        row = np.array([0, grid.rows - 1, grid.rows // 2])
        nodes = np.array(self.from_crs(zone, *grid.xy(column, row), grid.crs))
        whole = np.round(nodes)
        with np.errstate(invalid="ignore"):
            is_aligned = (np.abs(nodes - whole) < _ALIGNED_NODES).all()
        if not is_aligned or (np.abs(whole - whole[:, :1]) != [column, row]).any():
            return None
        (x0, x1), (y0, y1) = np.sort(whole[:, :2].astype(int)).tolist()
        return Window(zone, x0, y0, x1 + 1, y1 + 1)

    def grid(self, window: Window) -> Grid:
        (step_x, step_y), (x, y) = self.steps, self.origin
        west, north = x + window.x0 * step_x, y + (window.y1 - 1) * step_y
        return Grid(self.crs, Affine(step_x, 0, west, 0, -step_y, north), window.shape)

    def _node_numbers(self, x: Floats, y: Floats) -> Pair:
        return (x - self.origin[0]) / self.steps[0], (y - self.origin[1]) / self.steps[1]

    def _tolerance_m(self, crs: str) -> float:
        return tolerance_m(Datum(frame_of(self.crs).nearest_datum, self.datum.shift), crs)

    def _windows_in_plane(self, x: Floats, y: Floats) -> list[Window]:
        """Find the window round a box's probes, or two if they span the map's cut meridian.

        If a probe could not be projected, the window is the whole map.
        """
        farthest = _FARTHEST_M / unit_length_m(self.crs)
        if not np.isfinite([x, y]).all():
            return [self._window(-farthest, -farthest, farthest, farthest)]
        net = np.clip([x, y], -farthest, farthest).reshape(2, _PROBES_PER_SIDE, -1)
        # Between two probes a smooth edge bows by an eighth of the second difference, so the
        # whole of that difference is a safe margin.
        pieces, margin = [net], max(np.abs(np.diff(net, 2, axis)).max() for axis in (1, 2))
        eastward_steps = np.abs(np.diff(net)).max(axis=(0, 1))
        ordinary_step, longest_step = np.sort(eastward_steps)[-2:]
        if longest_step > _CUT_STEPS * ordinary_step:
            pieces = np.split(net, [eastward_steps.argmax() + 1], axis=2)
            margin = ordinary_step + np.abs(np.diff(net, 2, axis=1)).max()
        return [
            self._window(x.min() - margin, y.min() - margin, x.max() + margin, y.max() + margin)
            for x, y in pieces
        ]

    def _windows_in_degrees(self, lon: Floats, x: Floats, y: Floats) -> list[Window]:
        """Find the window round a box's probes, or two if they span the grid's cut meridian.

        That meridian lies opposite `middle_lon`, and is the grid's western and eastern limit.
        """
        if not (is_placed := np.isfinite(x + y)).any():
            return []
        turn = frame_of(self.crs).turn
        x, y = x[is_placed], y[is_placed]
        # The probes are made continuous, and then moved by whole turns to start within the limits.
        x = x - turn * np.round((x - lon[is_placed] * turn / 360) / turn)
        west_limit = self.middle_lon * turn / 360 - turn / 2
        x = x - turn * np.floor((x.min() - west_limit) / turn)
        spans = [
            (max(x.min() - shift, west_limit), min(x.max() - shift, west_limit + turn))
            for shift in (0, turn)
        ]
        return [self._window(west, y.min(), east, y.max()) for west, east in spans if west <= east]

    def _window(self, west: float, south: float, east: float, north: float) -> Window:
        x, y = self._node_numbers(np.array([west, east]), np.array([south, north]))
        x0, y0 = math.floor(x[0]), math.floor(y[0])
        return Window(NO_ZONE, x0, y0, math.ceil(x[1]) + 1, math.ceil(y[1]) + 1)
