"""IMAGE: whether a point, or a whole path, has heights."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from pipelines.analysis.listing import CellValue, Listing
from pipelines.analysis.paths import MAX_STEPS, describe_gaps, gaps_km, step_counts
from pipelines.analysis.sites import at_site
from terrain_io.geo.geodesics import course, travel
from terrain_io.geo.places import Place, PlaceLike, outside_error, parse_place
from terrain_io.support.errors import as_warning
from terrain_io.support.findings import Finding, warning_texts
from terrain_io.terrain import Terrain, TerrainLike, as_terrain
from terrain_io.terrain.strips import CoverageStrip, strips_of

_TESTS_PER_POST = 10  # more finds narrower gaps, but slowly


@dataclass(frozen=True)
class Covered:
    """True, as a condition, if every point has a height."""

    share: float
    gaps_km: list[tuple[float, float]]  # of a path
    reasons: list[str]  # the text of the findings
    findings: Sequence[Finding] = ()

    def __bool__(self) -> bool:
        return self.share == 1

    @property
    def verdict(self) -> str:
        if self:
            return "covered"
        return (
            f"not covered: {self._pct:g}% of the path has heights" if self.share else "not covered"
        )

    def summary(self) -> dict[str, CellValue]:
        return {"covered": bool(self), "covered_pct": self._pct}

    @property
    def _pct(self) -> float:
        return math.floor(self.share * 1000) / 10  # down, so that 100 means all


def coverage(terrain: TerrainLike, start: PlaceLike, end: PlaceLike | None = None) -> Covered:
    """Check that `terrain` has heights at `start`, or all along the geodesic to `end`.

    The result is true if it has. Its `share` is the part covered, from 0 to 1, `gaps_km` are a
    path's stretches with no heights, and `findings` explain them, as text in `reasons`.

    Example:

        >>> bool(coverage("sample/db", "49.3,-123.1", "49.2,-124.0"))
        True
    """
    terrain = as_terrain(terrain)
    ends = [parse_place(place, terrain) for place in (start, end) if place is not None]
    outside = [place for place in ends if not terrain.covers(place.lat, place.lon)]
    found = [at_site(as_warning(outside_error(place, terrain)), place) for place in outside]
    if len(ends) == 1:
        return Covered(float(not found), [], warning_texts(found), found)
    share, gaps = _along(terrain, *ends)
    if not gaps:
        return Covered(share, gaps, [])
    found.insert(0, Finding.warning("partial-coverage", f"no heights at {describe_gaps(gaps)}"))
    return Covered(share, gaps, warning_texts(found), found)


def coverage_strips(terrain: TerrainLike) -> list[CoverageStrip]:
    """List the strips, a quarter of a degree tall, that hold the heights of `terrain`.

    Each has `south`, `north`, `west` and `east` in WGS84 degrees, and may be only partly filled.
    """
    return strips_of(as_terrain(terrain).known_posts())


def strips_listing(strips: list[CoverageStrip]) -> Listing:
    return Listing.of_records([asdict(strip) for strip in strips])


def strips_geojson(strips: list[CoverageStrip]) -> dict[str, object]:
    features = []
    for strip in strips:
        south, north, west, east = strip.south, strip.north, strip.west, strip.east
        ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        features.append({"type": "Feature", "properties": asdict(strip), "geometry": geometry})
    return {"type": "FeatureCollection", "features": features}


def _along(terrain: Terrain, start: Place, end: Place) -> tuple[float, list[tuple[float, float]]]:
    """Test a path at each point of a profile at the terrain's spacing, and at nine between."""
    azimuth_deg, length_m = course(start.lat, start.lon, end.lat, end.lon)
    step_m = max(terrain.spacing_m, float(length_m) * _TESTS_PER_POST / MAX_STEPS)
    distance_m = np.linspace(0, length_m, int(step_counts(length_m, step_m)) * _TESTS_PER_POST + 1)
    is_known = terrain.covers(*travel(start.lat, start.lon, azimuth_deg, distance_m))
    return float(is_known.mean()), gaps_km(distance_m, is_known)
