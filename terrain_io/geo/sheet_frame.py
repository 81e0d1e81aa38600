"""The outline of a 1:50 000 sheet on the UTM grid that is printed on it."""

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

# With this many points along an edge, the chords follow its parallel to within a metre or two.
_EDGE_POINTS = 9
_ON_EDGE_M = 0.005
# A sheet's overlap is a little wider than a zone's, so that every node of the zone has a sheet.
_OVERLAP_SLACK_M = 20


@dataclass(frozen=True)
class SheetFrame:
    """A sheet's outline in the UTM coordinates of its own zone and datum.

    A sheet on the edge of a zone includes the zone's 0.6 km of overlap.
    """

    sheet: NtsSheet
    datum: Datum

    @cached_property
    def bounds_m(self) -> tuple[float, float, float, float]:
        """The (west, south, east, north) of the UTM box round the sheet."""
        x, y = np.round(self._edges_m, 3)
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    @property
    def centre_m(self) -> tuple[float, float]:
        west, south, east, north = self.bounds_m
        return (west + east) / 2, (south + north) / 2

    @property
    def window(self) -> Window:
        """The nodes in the box round the sheet."""
        return Window.inside(self.sheet.zone, *self.bounds_m)

    def northing_limits_m(self, easting_m: Floats | Ints) -> Pair:
        """Find the northings at which grid lines meet the southern edge, and the northern."""
        (south_x, north_x), (south_y, north_y) = self._edges_m
        return np.interp(easting_m, south_x, south_y), np.interp(easting_m, north_x, north_y)

    def contains(self, lon: Floats, lat: Floats, inset_m: float = -_ON_EDGE_M) -> Bools:
        """Mark the points, on the sheet's datum, that lie at least `inset_m` inside it.

        By default the edges count, because a central meridian is a grid line, and either of the
        sheets beside it may have scaled it.
        """
        west, east = self._meridians
        dlat, dlon = inset_m / METRES_PER_DEGREE, inset_m / self._metres_per_degree_east
        is_between = (lat >= self.sheet.south + dlat) & (lat < self.sheet.north - dlat)
        return is_between & (lon >= west + dlon) & (lon < east - dlon)

    def nodes_inside(self, inset_m: float) -> Bools:
        """Mark the nodes of `window` that lie at least `inset_m` inside the sheet."""
        window = self.window
        lon, lat = self.datum.unproject(window.zone, window.eastings_m, window.northings_m[:, None])
        return self.contains(lon, lat, inset_m)

    @property
    def _metres_per_degree_east(self) -> float:
        return METRES_PER_DEGREE * math.cos(math.radians(self.sheet.north))

    @property
    def _meridians(self) -> tuple[float, float]:
        """The longitudes of the western and eastern edges, with any overlap."""
        overlap_deg = (OVERLAP_M + _OVERLAP_SLACK_M) / self._metres_per_degree_east
        west, east = self.sheet.west, self.sheet.east
        if west % ZONE_WIDTH_DEG == 0:
            west -= overlap_deg
        if east % ZONE_WIDTH_DEG == 0:
            east += overlap_deg
        return west, east

    @cached_property
    def _edges_m(self) -> Pair:
        """The eastings and northings of points along the two parallels, as [edge, point]."""
        lons = np.linspace(*self._meridians, _EDGE_POINTS)
        return self.datum.project(self.sheet.zone, lons, [[self.sheet.south], [self.sheet.north]])
