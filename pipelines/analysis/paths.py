"""Describe radio paths by their ends and antennas, and divide them into equal steps."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias, get_args

import numpy as np

from pipelines.analysis.clutter import Clutter
from pipelines.analysis.geometry import STANDARD_K, check_height, check_range, parse_k
from pipelines.analysis.sites import Site, check_elevation, limit_warnings, resolve_site
from pipelines.choices import Polarisation
from pipelines.runtime.arguments import check_within
from terrain_io.geo.geodesics import destination
from terrain_io.geo.places import Place, PlaceLike, parse_place
from terrain_io.support.arrays import Bools, Floats, Ints, true_runs
from terrain_io.support.errors import StrPath, UsageError, first_few
from terrain_io.support.findings import Finding, in_file, warning_texts
from terrain_io.terrain import Terrain, TerrainLike, as_terrain
from terrain_io.typed.sites import PathRow, StatedHeights, read_paths

DEFAULT_HEIGHT_M = 10.0
MAX_STEPS = 1_000_000
# Searching this many points for one horizon takes a few minutes.
MAX_RAY_POINTS = 500_000_000
# Profiles keep 40 bytes for each point, so this many points take 4 GB.
MAX_PATH_POINTS = 100_000_000
# Larger batches of lookups would be quicker, but would take more memory.
POINTS_PER_BATCH = 2**18

_FREQUENCY_LIMITS_MHZ = 0.01, 1_000_000
_MAX_LISTED_GAPS = 4


@dataclass(frozen=True)
class Link:
    """The antennas and the radio conditions of a path.

    Parameters
    ----------
    tx_height_m, rx_height_m : float, default 10
        The heights of the transmitting and receiving antennas above the ground, in metres.
    k : float, default 4/3
        The effective earth-radius factor, which allows for refraction.
    frequency_mhz : float, optional
        The frequency in megahertz. It is needed for the Fresnel zone and for SG3 files.
    tx_site_elevation_m, rx_site_elevation_m : float, optional
        The true heights of the ground under the antennas, in metres above sea level. By default,
        the terrain's heights are used.
    clutter : Clutter, optional
        The trees and buildings between the antennas. By default, the ground is bare.
    polarisation : {"vertical", "horizontal"}, default "vertical"
        The polarisation. It is only written to SG3 files.
    erp_dbw : float, default 30
        The effective radiated power in dBW, so the default is 1 kW. It is only written to SG3
        files.
    time_percent : float, default 50
        The percentage of time for ITU-R P.1812, from 1 to 50. It is only written to SG3 files.

    Raises
    ------
    UsageError
        If a value is out of range.

    Examples
    --------
    >>> link = Link(tx_height_m=30, frequency_mhz=450)
    >>> (path,) = profile_many("sample/db", [("49.3,-123.1", "49.2,-124.0")], link=link)
    >>> path.sight.is_clear
    False
    """

    tx_height_m: float = DEFAULT_HEIGHT_M
    rx_height_m: float = DEFAULT_HEIGHT_M
    k: float = STANDARD_K
    frequency_mhz: float | None = None
    tx_site_elevation_m: float | None = None
    rx_site_elevation_m: float | None = None
    clutter: Clutter | None = None
    polarisation: Polarisation = "vertical"
    erp_dbw: float = 30
    time_percent: float = 50

    def __post_init__(self) -> None:
        check_height(self.tx_height_m)
        check_height(self.rx_height_m)
        check_elevation(self.tx_site_elevation_m)
        check_elevation(self.rx_site_elevation_m)
        object.__setattr__(self, "k", parse_k(self.k))
        if self.polarisation not in get_args(Polarisation):
            cause = f"{self.polarisation!r} is not a polarisation"
            raise UsageError(cause, "Use vertical or horizontal.")
        check_within("a power in dBW", self.erp_dbw, -100, 100)
        check_within("P.1812's percentage of time", self.time_percent, 1, 50)
        check_frequency(self.frequency_mhz)


def check_frequency(mhz: float | None) -> None:
    lowest, highest = _FREQUENCY_LIMITS_MHZ
    if mhz is not None and not lowest <= mhz <= highest:
        raise UsageError(f"a frequency must be from {lowest} to {highest:,} MHz, not {mhz:g}")


@dataclass(frozen=True)
class RadioPath:
    """A path from a transmitter at `start` to a receiver at `end`."""

    start: Place
    end: Place
    link: Link = field(default_factory=Link)
    name: str = ""

    @property
    def label(self) -> str:
        """The words by which a message refers to the path."""
        return f"path {self.name}" if self.name else "the path"


PathLike: TypeAlias = RadioPath | Sequence[PlaceLike]


def as_path(path: PathLike, terrain: Terrain, link: Link) -> RadioPath:
    """Convert a pair of places to a path with `link`. A `RadioPath` keeps its own link."""
    if isinstance(path, RadioPath):
        return path
    start, end = path
    return RadioPath(parse_place(start, terrain), parse_place(end, terrain), link)


def paths_in_table(
    terrain: TerrainLike,
    path: StrPath,
    link: Link | None = None,
    *,
    warn: Callable[[str], object] | None = None,
    findings: list[Finding] | None = None,
) -> list[RadioPath]:
    """Read a table of radio paths, for `profile_many`.

    Parameters
    ----------
    terrain : Terrain, Database, path or xarray object
        The terrain that the paths cross. Grid references in the table are on its datum.
    path : path
        A CSV file or a workbook with a row for each path.
    link : Link, optional
        The heights and settings for whatever a row does not give. The default is ``Link()``.
    warn : callable, optional
        A function that is called with the text of each warning, such as a guess about a unit or a
        column that was not used.
    findings : list of Finding, optional
        A list to which the same warnings are appended, with their codes.

    Returns
    -------
    list of RadioPath
        The paths, each with a `start`, an `end`, a `link` and a `name`. A path that has no name in
        the table is numbered.

    Raises
    ------
    TerrainError
        If the terrain or the table cannot be read, or if a row does not describe a path.

    Examples
    --------
    >>> from pathlib import Path
    >>> table = "name,tx_lat,tx_lon,rx_lat,rx_lon\\nstrait,49.3,-123.1,49.2,-124.0\\n"
    >>> _ = Path("paths.csv").write_text(table)
    >>> [path.name for path in paths_in_table("sample/db", "paths.csv")]
    ['strait']
    """
    opened = as_terrain(terrain)
    paths: list[RadioPath] = []
    height_warnings: list[Finding] = []
    all_warnings: list[Finding] = []

    def add_path(row: PathRow) -> None:
        row_link = _link_for_row(row, opened, link or Link(), height_warnings.append)
        paths.append(RadioPath(row.start, row.end, row_link, row.name or str(len(paths) + 1)))

    read_paths(path, opened, all_warnings.append, add_path)
    all_warnings += in_file(path, limit_warnings(height_warnings))
    if findings is not None:
        findings += all_warnings
    if warn:
        for text in warning_texts(all_warnings):
            warn(text)
    return paths


def _link_for_row(
    row: PathRow, terrain: Terrain, link: Link, warn: Callable[[Finding], object]
) -> Link:
    """Combine the heights and the frequency in a row of a table with the defaults in `link`."""
    if row.start == row.end:
        raise UsageError("both ends are the same place")

    def site(
        place: Place, stated: StatedHeights, height_m: float, elevation_m: float | None
    ) -> Site:
        # A row that gives the antenna's height in both ways has fixed the ground's height too.
        if stated.elevation_m is None and None in (stated.height_m, stated.amsl_m):
            stated = stated._replace(elevation_m=elevation_m)
        return resolve_site(terrain, place, stated, height_m, warn)

    tx = site(row.start, row.heights[0], link.tx_height_m, link.tx_site_elevation_m)
    rx = site(row.end, row.heights[1], link.rx_height_m, link.rx_site_elevation_m)
    return replace(
        link,
        tx_height_m=tx.height_m,
        rx_height_m=rx.height_m,
        tx_site_elevation_m=tx.elevation_m,
        rx_site_elevation_m=rx.elevation_m,
        frequency_mhz=row.link.get("frequency_mhz", link.frequency_mhz),
    )


def radials(
    centre: PlaceLike, azimuths_deg: Iterable[float], range_km: float, link: Link | None = None
) -> list[RadioPath]:
    """Make paths that radiate from one place, for `profile_many`.

    Parameters
    ----------
    centre : Place, str or (lat, lon)
        Where the transmitter stands.
    azimuths_deg : iterable of float
        The direction of each path, in degrees from true north.
    range_km : float
        The length of each path, in kilometres.
    link : Link, optional
        The antennas and settings that the paths share. The default is ``Link()``.

    Returns
    -------
    list of RadioPath
        The paths, each named after its azimuth.

    Raises
    ------
    UsageError
        If the place cannot be understood, an azimuth is not finite, or the range is not above 0
        and at most 2,000 km.

    Examples
    --------
    >>> [path.name for path in radials("49.3,-123.1", range(0, 360, 120), range_km=10)]
    ['0', '120', '240']
    """
    centre, azimuths = parse_place(centre), np.array(list(azimuths_deg), float)
    if not np.isfinite(azimuths).all():
        raise UsageError("an azimuth must be a number of degrees")
    lats, lons = destination(centre.lat, centre.lon, azimuths, check_range(range_km) * 1000)
    return [
        RadioPath(centre, Place(lat, lon), link or Link(), f"{azimuth % 360:g}")
        for azimuth, lat, lon in zip(azimuths.tolist(), lats.tolist(), lons.tolist(), strict=True)
    ]


def step_counts(length_m: Floats, step_m: float) -> Ints:
    """Count, for each length, the equal steps that come nearest to `step_m`."""
    if not 0 < step_m < math.inf:
        raise UsageError(f"a step must be above 0 m, not {step_m:g}")
    if (length_m > step_m * MAX_STEPS).any():
        cause = f"steps of {step_m:g} m would pass the limit of {MAX_STEPS:,} a path"
        raise UsageError(cause, "Take longer steps.")
    whole_steps = np.maximum(length_m // step_m, 1)
    is_one_more_nearer = step_m - length_m / (whole_steps + 1) < length_m / whole_steps - step_m
    counts: Ints = (whole_steps + is_one_more_nearer).astype(int)
    return counts


def check_point_count(count: int, limit: int, what: str) -> None:
    """Refuse at once a search that would run for hours."""
    if count > limit:
        cause = f"the {what} would have {count:,} points in all; the limit is {limit:,}"
        raise UsageError(cause, f"Take fewer or shorter {what}, or longer steps.")


def gaps_km(distance_m: Floats, is_known: Bools) -> list[tuple[float, float]]:
    """Find the first and last distance of each run of unknown points."""
    edges = true_runs(~is_known)
    km = (distance_m / 1000).round(3)
    return list(zip(km[edges[:, 0]].tolist(), km[edges[:, 1] - 1].tolist(), strict=True))


def describe_gaps(gaps: Sequence[tuple[float, float]]) -> str:
    """Write the result of `gaps_km` for a message."""
    spans = [f"{a:.1f} km" if b - a < 0.1 else f"{a:.1f} to {b:.1f} km" for a, b in gaps]
    return first_few(spans, _MAX_LISTED_GAPS)
