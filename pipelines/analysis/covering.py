"""Check whether a point or a path has heights, and list where a terrain has them.

This does the job of the program IMAGE in the 1982 CRC report.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from pipelines.analysis.listing import CellValue, Listing
from pipelines.analysis.paths import MAX_STEPS, describe_gaps, gaps_km, step_counts
from pipelines.analysis.sites import locate_finding
from terrain_io.geo.geodesics import azimuth_and_distance, destination
from terrain_io.geo.places import Place, PlaceLike, outside_error, parse_place
from terrain_io.support.errors import as_warning
from terrain_io.support.findings import Finding, warning_texts
from terrain_io.terrain import Terrain, TerrainLike, as_terrain
from terrain_io.terrain.strips import CoverageStrip, strips_of

# More tests between two posts would find narrower gaps, but would be slower.
_TESTS_PER_POST = 10


@dataclass(frozen=True)
class CoverageCheck:
    """The result of `coverage`, which lists its fields. It is true if every point has a height."""

    share: float
    gaps_km: list[tuple[float, float]]
    reasons: list[str]
    findings: Sequence[Finding] = ()

    def __bool__(self) -> bool:
        return self.share == 1

    @property
    def verdict(self) -> str:
        """The result in words."""
        if self:
            return "covered"
        if self.share:
            return f"not covered: {self._percent:g}% of the path has heights"
        return "not covered"

    def summary(self) -> dict[str, CellValue]:
        return {"covered": bool(self), "covered_pct": self._percent}

    @property
    def _percent(self) -> float:
        return math.floor(self.share * 1000) / 10  # Rounding down keeps 100 for full coverage.


def coverage(terrain: TerrainLike, start: PlaceLike, end: PlaceLike | None = None) -> CoverageCheck:
    """Check whether a terrain has heights at a place, or all along a path.

    Parameters
    ----------
    terrain : Terrain, Database, path or xarray object
        The heights to use: a data base, a single DEM, or anything else that `open_terrain` accepts.
    start : Place, str or (lat, lon)
        The place to check, or the start of the path.
    end : Place, str or (lat, lon), optional
        The end of the path, which follows the WGS84 geodesic.

    Returns
    -------
    CoverageCheck
        An object that is true if every point has a height. Its `share` is the part that has, from
        0 to 1, and `gaps_km` lists the first and last distance of each gap in a path. `findings`
        explain what is missing, and `reasons` is their text.

    Raises
    ------
    UsageError
        If a place cannot be understood.
    FormatError
        If the terrain is missing or damaged.

    Examples
    --------
    >>> bool(coverage("sample/db", "49.3,-123.1", "49.2,-124.0"))
    True
    >>> coverage("sample/db", (10, 10)).verdict
    'not covered'
    """
    terrain = as_terrain(terrain)
    ends = [parse_place(place, terrain) for place in (start, end) if place is not None]
    outside = [place for place in ends if not terrain.covers(place.lat, place.lon)]
    findings = [
        locate_finding(as_warning(outside_error(place, terrain)), place) for place in outside
    ]
    if len(ends) == 1:
        return CoverageCheck(float(not findings), [], warning_texts(findings), findings)
    share, gaps = _path_coverage(terrain, *ends)
    if not gaps:
        return CoverageCheck(share, gaps, [])
    findings.insert(0, Finding.warning("partial-coverage", f"no heights at {describe_gaps(gaps)}"))
    return CoverageCheck(share, gaps, warning_texts(findings), findings)


def coverage_strips(terrain: TerrainLike) -> list[CoverageStrip]:
    """List the strips of latitude and longitude in which a terrain has heights.

    Parameters
    ----------
    terrain : Terrain, Database, path or xarray object
        The heights to use: a data base, a single DEM, or anything else that `open_terrain` accepts.

    Returns
    -------
    list of CoverageStrip
        Rectangles a quarter of a degree tall. Each has `south`, `north`, `west` and `east` in WGS84
        degrees, and may be only partly filled with heights.

    Raises
    ------
    FormatError
        If the terrain is missing or damaged.

    Examples
    --------
    >>> strip = coverage_strips("sample/db")[0]
    >>> strip.north - strip.south
    0.25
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


def _path_coverage(
    terrain: Terrain, start: Place, end: Place
) -> tuple[float, list[tuple[float, float]]]:
    """Find the share of a path that has heights, and its gaps in kilometres."""
    azimuth_deg, length_m = azimuth_and_distance(start.lat, start.lon, end.lat, end.lon)
    step_m = max(terrain.spacing_m, float(length_m) * _TESTS_PER_POST / MAX_STEPS)
    distance_m = np.linspace(0, length_m, int(step_counts(length_m, step_m)) * _TESTS_PER_POST + 1)
    is_known = terrain.covers(*destination(start.lat, start.lon, azimuth_deg, distance_m))
    return float(is_known.mean()), gaps_km(distance_m, is_known)
