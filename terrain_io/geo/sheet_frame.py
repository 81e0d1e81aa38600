"""A 1:50 000 sheet on the UTM grid that is printed on it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from terrain_io.geo.datums import Datum, Pair
from terrain_io.geo.lattice import ZONE_WIDTH_DEG, Window
from terrain_io.geo.nts import NtsSheet
from terrain_io.geo.positions import METRES_PER_DEGREE
from terrain_io.geo.zones import OVERLAP_M
from terrain_io.support.arrays import Bools, Floats, Ints

_EDGE_POINTS = 9  # chords this short follow a parallel to within a metre or two
_ON_EDGE_M = 0.005
_OVERLAP_SLACK_M = 20  # so that no node that a zone fills is left without a sheet


@dataclass(frozen=True)
class SheetFrame:
    """A sheet on a zone's edge includes the 0.6 km of overlap, in its own zone."""

    sheet: NtsSheet
    datum: Datum

    @cached_property
    def bounds_m(self) -> tuple[float, float, float, float]:
        """(west, south, east, north) of the box round it."""
        x, y = np.round(self._edges_m, 3)
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    @property
    def centre_m(self) -> tuple[float, float]:
        west, south, east, north = self.bounds_m
        return (west + east) / 2, (south + north) / 2

    @property
    def window(self) -> Window:
        return Window.inside(self.sheet.zone, *self.bounds_m)

    def northing_limits_m(self, easting_m: Floats | Ints) -> Pair:
        """Find where grid lines meet the southern and the northern edge."""
        (south_x, north_x), (south_y, north_y) = self._edges_m
        return np.interp(easting_m, south_x, south_y), np.interp(easting_m, north_x, north_y)

    def holds(self, lon: Floats, lat: Floats, inset_m: float = -_ON_EDGE_M) -> Bools:
        """Tell which points, on its own datum, lie in it by at least `inset_m`.

        Its edges count: a central meridian is a grid line, and either sheet may have scaled it.
        """
        west, east = self._meridians
        dlat, dlon = inset_m / METRES_PER_DEGREE, inset_m / self._metres_per_degree_east
        is_between = (lat >= self.sheet.south + dlat) & (lat < self.sheet.north - dlat)
        return is_between & (lon >= west + dlon) & (lon < east - dlon)

    def nodes_inside(self, inset_m: float) -> Bools:
        """Mark the nodes of `window` that lie inside."""
        window = self.window
        lon, lat = self.datum.unproject(window.zone, window.eastings_m, window.northings_m[:, None])
        return self.holds(lon, lat, inset_m)

    @property
    def _metres_per_degree_east(self) -> float:
        return METRES_PER_DEGREE * math.cos(math.radians(self.sheet.north))

    @property
    def _meridians(self) -> tuple[float, float]:
        overlap = (OVERLAP_M + _OVERLAP_SLACK_M) / self._metres_per_degree_east
        west, east = self.sheet.west, self.sheet.east
        return (
            west - overlap * (west % ZONE_WIDTH_DEG == 0),
            east + overlap * (east % ZONE_WIDTH_DEG == 0),
        )

    @cached_property
    def _edges_m(self) -> Pair:
        """Eastings and northings as [southern or northern edge, point]."""
        lons = np.linspace(*self._meridians, _EDGE_POINTS)
        return self.datum.project(self.sheet.zone, lons, [[self.sheet.south], [self.sheet.north]])
