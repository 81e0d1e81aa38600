"""Radio paths: their ends, their antennas, and the equal steps along them."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias, get_args

import numpy as np

from pipelines.analysis.clutter import Clutter
from pipelines.analysis.geometry import STANDARD_K, check_height, check_range, parse_k
from pipelines.analysis.sites import Site, at_most_a_few, check_elevation, site_from
from pipelines.choices import Polarisation
from pipelines.runtime.arguments import check_within
from terrain_io.geo.geodesics import travel
from terrain_io.geo.places import Place, PlaceLike, parse_place
from terrain_io.support.arrays import Bools, Floats, Ints, true_runs
from terrain_io.support.errors import StrPath, UsageError
from terrain_io.support.findings import Finding, in_file, warning_texts
from terrain_io.terrain import Terrain, TerrainLike, as_terrain
from terrain_io.typed.sites import PathRow, StatedHeights, read_paths

DEFAULT_HEIGHT_M = 10.0
MAX_STEPS = 1_000_000
MAX_RAY_POINTS = 500_000_000  # of one horizon: a few minutes' work
MAX_PATH_POINTS = 100_000_000  # of one batch of profiles, which keep 40 bytes a point

_FREQUENCIES_MHZ = 0.01, 1_000_000


@dataclass(frozen=True)
class Link:
    """The antennas and the radio conditions of a path.

    - `tx_height_m` and `rx_height_m` are above the ground.
    - `k` multiplies the earth's radius, to allow for refraction.
    - `frequency_mhz` is needed only for the Fresnel zone.
    - `tx_site_elevation_m` and `rx_site_elevation_m` are the true heights of the ground above sea
      level. None leaves them to the terrain.
    - `clutter` stands on the ground between them. None leaves it bare.
    - `polarisation` ("vertical" or "horizontal"), `erp_dbw` and `time_percent` only go into SG3
      files. The default power is 1 kW.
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
        lowest, highest = _FREQUENCIES_MHZ
        if self.frequency_mhz is not None and not lowest <= self.frequency_mhz <= highest:
            raise UsageError(
                f"a frequency must be from {lowest} to {highest:,} MHz, not {self.frequency_mhz:g}"
            )


@dataclass(frozen=True)
class RadioPath:
    start: Place
    end: Place
    link: Link = field(default_factory=Link)
    name: str = ""

    @property
    def label(self) -> str:
        return f"path {self.name}" if self.name else "the path"


PathLike: TypeAlias = RadioPath | Sequence[PlaceLike]


def as_path(path: PathLike, terrain: Terrain, link: Link) -> RadioPath:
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
    """Read the table at `path` as a list of paths for `profile_many`.

    Its grid references are on the datum of `terrain`. `link` gives whatever a row does not, and
    paths with no name are numbered. `warn` is told of each guess, and of each likely column that
    was not used, as text. The same are added to `findings`, with their codes.
    """
    opened = as_terrain(terrain)
    paths: list[RadioPath] = []
    said: list[Finding] = []
    found: list[Finding] = []

    def accept(row: PathRow) -> None:
        own_link = _link_of(row, opened, link or Link(), said.append)
        paths.append(RadioPath(row.start, row.end, own_link, row.name or str(len(paths) + 1)))

    read_paths(path, opened, found.append, accept)
    found += in_file(path, at_most_a_few(said))
    if findings is not None:
        findings += found
    if warn:
        for text in warning_texts(found):
            warn(text)
    return paths


def _link_of(row: PathRow, terrain: Terrain, link: Link, warn: Callable[[Finding], object]) -> Link:
    if row.start == row.end:
        raise UsageError("both ends are the same place")

    def site(
        place: Place, stated: StatedHeights, height_m: float, elevation_m: float | None
    ) -> Site:
        if stated.elevation_m is None and None in (stated.height_m, stated.amsl_m):
            stated = stated._replace(elevation_m=elevation_m)
        return site_from(terrain, place, stated, height_m, warn)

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
    """Make a list of paths for `profile_many`, each `range_km` long, out from `centre`.

    `azimuths_deg` are from true north, and name the paths. All share `link`, by default `Link()`.
    """
    centre, azimuths = parse_place(centre), np.array(list(azimuths_deg), float)
    if not np.isfinite(azimuths).all():
        raise UsageError("an azimuth must be a number of degrees")
    lats, lons = travel(centre.lat, centre.lon, azimuths, check_range(range_km) * 1000)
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
    fewer = np.maximum(length_m // step_m, 1)
    is_more_nearer = step_m - length_m / (fewer + 1) < length_m / fewer - step_m
    counts: Ints = (fewer + is_more_nearer).astype(int)
    return counts


def check_points(count: int, limit: int, what: str) -> None:
    """Refuse at once a search that would run for hours."""
    if count > limit:
        cause = f"the {what} would have {count:,} points in all; the limit is {limit:,}"
        raise UsageError(cause, f"Take fewer or shorter {what}, or longer steps.")


def gaps_km(distance_m: Floats, is_known: Bools) -> list[tuple[float, float]]:
    """Find the first and last distance of each run of unknown points."""
    edges = true_runs(~is_known)
    km = (distance_m / 1000).round(3)
    return list(zip(km[edges[:, 0]].tolist(), km[edges[:, 1] - 1].tolist(), strict=True))


def describe_gaps(gaps: Sequence[tuple[float, float]], shown: int = 4) -> str:
    spans = [f"{a:.1f} km" if b - a < 0.1 else f"{a:.1f} to {b:.1f} km" for a, b in gaps[:shown]]
    return ", ".join(spans) + (f" and {len(gaps) - shown} more" if len(gaps) > shown else "")
