"""`Area`, which chooses the part of a terrain to draw or to derive a grid from."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pipelines.runtime.arguments import check_within
from terrain_io.geo.crs import parse_crs
from terrain_io.geo.places import PlaceLike, outside_error, parse_place
from terrain_io.support.errors import UsageError
from terrain_io.terrain import Bounds, MetricGrid, Terrain

MAX_SIZE_KM = 10_000

_DEFAULT_SIDE_POSTS = 200


@dataclass(frozen=True)
class Area:
    """A window on a terrain, for a picture or a derived grid.

    Give at most one of `centre`, `corner` and `bounds`. With none, the area is the whole terrain.

    Parameters
    ----------
    centre : Place, str or (lat, lon), optional
        The middle of the window.
    corner : Place, str or (lat, lon), optional
        The south-west corner of the window.
    size_km : float, (width, height) or str, optional
        The size of the window at `centre` or `corner`, in kilometres. One number makes a square,
        and text such as "40x30" is accepted. By default, each side is 200 posts long.
    bounds : (west, south, east, north) or str, optional
        The edges of the window, in WGS84 degrees.

    Raises
    ------
    UsageError
        If the window is placed in more than one way, or if it has a size but no place.

    Examples
    --------
    >>> area = Area(centre="49.4,-123.1", size_km="20x10")
    >>> area.grid(open_terrain("sample/db")).shape
    (21, 41)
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
        """Whether the area is the whole terrain."""
        return self._place is None and self.bounds is None

    def sized(self, width_km: float, height_km: float) -> "Area":
        """Give a size to an area that has a place but no size yet.

        Parameters
        ----------
        width_km, height_km : float
            The size to give it, in kilometres.

        Returns
        -------
        Area
            A copy with that size, or this area if it has a size already or has no place.
        """
        if self._place is None or self.size_km is not None:
            return self
        return replace(self, size_km=(round(width_km, 3), round(height_km, 3)))

    def grid(self, terrain: Terrain) -> MetricGrid:
        """Lay a grid over the area, at the terrain's own spacing.

        Parameters
        ----------
        terrain : Terrain
            The terrain that the grid reads its heights from.

        Returns
        -------
        MetricGrid
            A north-up grid with square cells.

        Raises
        ------
        UsageError
            If the place, the size or the bounds cannot be understood.
        DataError
            If a window at `centre` or `corner` misses the data altogether.
        """
        if self._place is None:
            return terrain.grid(None if self.bounds is None else self._parse_bounds())
        place, step_m = parse_place(self._place, terrain), terrain.spacing_m
        width, height = (max(round(km * 1000 / step_m), 2) for km in self._sides_km(terrain))
        around = terrain.grid_around(place.lat, place.lon, max(width, height) * step_m / 2)
        row, column = map(float, around.row_column(place.lat, place.lon))
        columns_to_west, rows_to_north = (
            (0, height) if self.centre is None else (width / 2, height / 2)
        )
        grid = replace(
            around,
            west_m=around.west_m + round(column - columns_to_west) * step_m,
            north_m=around.north_m - round(row - rows_to_north) * step_m,
            shape=(height + 1, width + 1),
        )
        if not terrain.covers(place.lat, place.lon) and not _touches_data(grid):
            raise outside_error(place, terrain)
        return grid

    def options(self, terrain: Terrain) -> dict[str, str]:
        """Express the area as options of `terrain view`.

        Parameters
        ----------
        terrain : Terrain
            The terrain whose datum and spacing settle the place and the default size.

        Returns
        -------
        dict
            The value of each option, by its name without the leading dashes.
        """
        if self._place is None:
            box = self._parse_bounds() if self.bounds is not None else ()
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
        default_km = _DEFAULT_SIDE_POSTS * terrain.spacing_m / 1000
        sides = _parse_numbers(default_km if self.size_km is None else self.size_km)
        if len(sides) not in (1, 2):
            raise UsageError(
                f"{str(self.size_km)[:40]!r} is not a size", "Write it like 40 or 40x30."
            )
        for side in sides:
            check_within("a window's side in km", side, 0.001, MAX_SIZE_KM)
        return sides[0], sides[-1]

    def _parse_bounds(self) -> Bounds:
        sides = _parse_numbers(self.bounds or ())
        if len(sides) == 4:
            west, south, east, north = sides
            if east < 0 < west:  # The area crosses the antimeridian.
                east += 360
            if -90 <= south < north <= 90 and -360 <= west < east <= west + 360 <= 720:
                return Bounds(west, south, east, north)
        raise UsageError(
            f"{str(self.bounds)[:60]!r} are not bounds",
            "Write west,south,east,north in degrees, like -117,51,-116,52.",
        )


def _parse_numbers(given: float | Sequence[float] | str) -> list[float]:
    """Parse one number, several, or text like "40x30". Other text gives an empty list."""
    if isinstance(given, int | float):
        return [given]
    if isinstance(given, str):
        words = re.findall(r"[^\s,;xX\N{MULTIPLICATION SIGN}]+", given)
        try:
            return [float(word.replace("\N{MINUS SIGN}", "-")) for word in words]
        except ValueError:
            return []
    return list(given)


def decimate_grid(grid: MetricGrid, sample: int) -> MetricGrid:
    """Make the grid of every nth post, counted from the north-west one."""
    rows, columns = ((count - 1) // sample + 1 for count in grid.shape)
    return replace(grid, spacing_m=grid.spacing_m * sample, shape=(rows, columns))


def _touches_data(grid: MetricGrid) -> bool:
    coarse = decimate_grid(grid, max(grid.shape) // _DEFAULT_SIDE_POSTS + 1)
    return bool(grid.terrain.covers(*coarse.post_latlon()).any())


def is_wide(grid: MetricGrid) -> bool:
    """Tell whether a grid is stereographic, as it is when its area is too wide for UTM.

    On such a grid, north and the length of a metre differ noticeably from those on the ground.
    """
    return "+proj=sterea" in grid.crs


def describe_crs(grid: MetricGrid) -> str:
    """Name the CRS of a grid, for a caption."""
    if is_wide(grid):
        lat, lon = grid.to_latlon(0, 0)
        return f"a stereographic grid about {float(lat):.1f},{float(lon):.1f}"
    name = parse_crs(grid.crs).name
    return "the DEM's own grid" if name in ("unknown", "unnamed") else name
