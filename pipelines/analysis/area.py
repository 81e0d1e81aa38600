"""The part of a terrain to draw or to derive from."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pipelines.runtime.arguments import check_within
from terrain_io.geo.crs import parse_crs
from terrain_io.geo.places import PlaceLike, outside_error, parse_place
from terrain_io.support.errors import UsageError
from terrain_io.terrain import Bounds, MetricGrid, Terrain

MAX_SIZE_KM = 10_000

_USUAL_POSTS = 200


@dataclass(frozen=True)
class Area:
    """A window about a `centre`, or from a south-west `corner`, or within `bounds`.

    With none of them it is the whole terrain. `size_km` is one side, or the width and the height;
    `bounds` are west, south, east and north in WGS84 degrees. Either may be text, like "40x30". A
    place with no size gets 200 posts a side.
    """

    centre: PlaceLike | None = None
    corner: PlaceLike | None = None
    size_km: float | Sequence[float] | str | None = None
    bounds: Sequence[float] | str | None = None

    def __post_init__(self) -> None:
        if sum(each is not None for each in (self.centre, self.corner, self.bounds)) > 1:
            raise UsageError("give only one of a centre, a corner and bounds")
        if self.size_km is not None and self._place is None:
            raise UsageError("a size needs a place", "Add --centre PLACE or --corner PLACE.")

    @property
    def is_whole(self) -> bool:
        """Whether it is the whole terrain."""
        return self._place is None and self.bounds is None

    def sized(self, width_km: float, height_km: float) -> "Area":
        """Give it this size, if it has a place and no size yet."""
        if self._place is None or self.size_km is not None:
            return self
        return replace(self, size_km=(round(width_km, 3), round(height_km, 3)))

    def grid(self, terrain: Terrain) -> MetricGrid:
        """Lay a grid over the area, at the terrain's own spacing."""
        if self._place is None:
            return terrain.grid(None if self.bounds is None else self._box())
        place, step_m = parse_place(self._place, terrain), terrain.spacing_m
        width, height = (max(round(km * 1000 / step_m), 2) for km in self._sides_km(terrain))
        around = terrain.grid_around(place.lat, place.lon, max(width, height) * step_m / 2)
        row, column = map(float, around.row_column(place.lat, place.lon))
        west, north = (0, height) if self.centre is None else (width / 2, height / 2)
        grid = replace(
            around,
            west_m=around.west_m + round(column - west) * step_m,
            north_m=around.north_m - round(row - north) * step_m,
            shape=(height + 1, width + 1),
        )
        if not terrain.covers(place.lat, place.lon) and not _touches_data(grid):
            raise outside_error(place, terrain)
        return grid

    def options(self, terrain: Terrain) -> dict[str, str]:
        """Give the command-line options that name it again."""
        if self._place is None:
            box = self._box() if self.bounds is not None else ()
            return {"bounds": ",".join(f"{side:.10g}" for side in box)} if box else {}
        place = parse_place(self._place, terrain)
        return {
            "corner" if self.centre is None else "centre": place.text or str(place),
            "size-km": "x".join(f"{side:.10g}" for side in self._sides_km(terrain)),
        }

    @property
    def _place(self) -> PlaceLike | None:
        return self.corner if self.centre is None else self.centre

    def _sides_km(self, terrain: Terrain) -> tuple[float, float]:
        usual_km = _USUAL_POSTS * terrain.spacing_m / 1000
        sides = _numbers(usual_km if self.size_km is None else self.size_km)
        if len(sides) not in (1, 2):
            raise UsageError(
                f"{str(self.size_km)[:40]!r} is not a size", "Write it like 40 or 40x30."
            )
        for side in sides:
            check_within("a window's side in km", side, 0.001, MAX_SIZE_KM)
        return sides[0], sides[-1]

    def _box(self) -> Bounds:
        sides = _numbers(self.bounds or ())
        if len(sides) == 4:
            west, south, east, north = sides
            east += 360 * (east < 0 < west)  # across the antimeridian
            if -90 <= south < north <= 90 and -360 <= west < east <= west + 360 <= 720:
                return Bounds(west, south, east, north)
        raise UsageError(
            f"{str(self.bounds)[:60]!r} are not bounds",
            "Write west,south,east,north in degrees, like -117,51,-116,52.",
        )


def _numbers(given: float | Sequence[float] | str) -> list[float]:
    """Parse one number, several, or text like "40x30" or "1, 2". Empty if they are not numbers."""
    if isinstance(given, int | float):
        return [given]
    if isinstance(given, str):
        words = re.findall(r"[^\s,;xX\N{MULTIPLICATION SIGN}]+", given)
        try:
            return [float(word.replace("\N{MINUS SIGN}", "-")) for word in words]
        except ValueError:
            return []
    return list(given)


def every_nth(grid: MetricGrid, sample: int) -> MetricGrid:
    """Make the grid of every nth post, counted from the north-west one."""
    rows, columns = ((count - 1) // sample + 1 for count in grid.shape)
    return replace(grid, spacing_m=grid.spacing_m * sample, shape=(rows, columns))


def _touches_data(grid: MetricGrid) -> bool:
    coarse = every_nth(grid, max(grid.shape) // _USUAL_POSTS + 1)
    return bool(grid.terrain.covers(*coarse.post_latlon()).any())


def is_wide(grid: MetricGrid) -> bool:
    """Tell whether it is too wide for UTM, whose north and metres then stray from the ground's."""
    return "+proj=sterea" in grid.crs


def describe_crs(grid: MetricGrid) -> str:
    if is_wide(grid):
        lat, lon = grid.to_latlon(0, 0)
        return f"a stereographic grid about {float(lat):.1f},{float(lon):.1f}"
    name = parse_crs(grid.crs).name
    return "the DEM's own grid" if name in ("unknown", "unnamed") else name
