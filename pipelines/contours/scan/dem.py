"""Blend a scan's two surfaces into one DEM, with its water and without its doubtful ground.

Where the lines were counted, the surface through them is the finer. Where they are in pieces, and
far from any line, the surface that was fitted to the slopes takes over.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy import ndimage

from pipelines.contours.scan.place import Georeference
from pipelines.contours.scan.relief.ground import Relief
from pipelines.contours.surface.layout import GridPlan
from terrain_io.exchange.contours import ContourSet
from terrain_io.exchange.dem import Dem
from terrain_io.pagefile.words import Surface
from terrain_io.support.arrays import Bools, Codes, Floats

# The surfaces are blended between these shares of unconfirmed lines nearby.
_UNCONFIRMED_BLEND_SHARES = (0.2, 0.35)
# They are also blended between these distances from a confirmed line, if there are posts or spots.
_LINE_BLEND_NODES = (4, 10)
_COAST_BLEND_NODES = (2, 6)  # The fitted surface, which knows the sea, is used this near to it.
_ROWS_AT_ONCE = 256  # The DEM is worked in bands to bound the memory.


@dataclass(frozen=True, eq=False)
class ScanDem(Dem):
    """A `Dem` from a scan, with its water."""

    surface: Codes  # The sea and fresh water have their codes, and the rest is unknown.
    land_share: float  # This share of the map's land has a height.


@dataclass(frozen=True)
class LevelScale:
    """The conversion from levels to metres."""

    base_m: float
    interval_m: float

    def metres(self, levels: Floats) -> Floats:
        return self.base_m + levels * self.interval_m


def is_counted_anywhere(ground: Relief) -> bool:
    """Tell whether enough of the land was counted for a surface through the lines to be of use."""
    is_counted = _counted_share(ground)[ground.is_land] > 0.5
    return bool(is_counted.sum() > 0.1 * len(is_counted))


def empty_dem(outline: shapely.Polygon, crs: str, resolution_m: float) -> Dem:
    """Lay out the cells that lines within `outline` would be gridded on."""
    edge = ContourSet(crs, [shapely.get_coordinates(outline)] * 2, np.arange(2.0))
    layout = GridPlan.of(edge, resolution_m, outline)
    heights_m = np.full(layout.cells.shape, np.nan, np.float32)
    return Dem(heights_m, layout.cells.transform, layout.contours.crs)


def blend_surfaces(
    dem: Dem,
    placement: Georeference,
    area: shapely.Polygon,
    ground: Relief,
    scale: LevelScale,
    is_void: Bools,
) -> ScanDem:
    """Blend `dem`, which runs through the counted lines, with the fitted surface, and add water.

    `area` is the map's outline in pixels, and `is_void` is on the ground's mesh.
    """
    mesh, shores = ground.mesh, ground.shores
    fitted_m, shares = scale.metres(ground.fit.surface), _counted_share(ground)
    zero = -scale.base_m / scale.interval_m
    is_below_sea = scale.base_m + ground.lowest * scale.interval_m <= -2
    lakes, is_river = shores.lake_levels(
        mesh, ground.fit.surface, zero, scale.interval_m, is_below_sea
    )
    # A coast stays above the sea unless a known height is below it.
    is_above_sea = shores.is_sea.any() and not is_below_sea
    heights_m, codes = dem.heights_m.copy(), np.zeros(dem.heights_m.shape, np.uint8)
    land_cells = known_cells = 0
    for top in range(0, len(heights_m), _ROWS_AT_ONCE):
        band_m = heights_m[top : top + _ROWS_AT_ONCE].reshape(-1)
        rows, columns = np.divmod(np.arange(band_m.size), heights_m.shape[1])
        places = np.column_stack(dem.posts.xy(columns, rows + top))
        pixels = placement.to_pixels(places, dem.crs)
        is_on_map = np.isfinite(band_m) | shapely.contains_xy(area, *pixels.T)
        share = mesh.at(shares, pixels) * np.isfinite(band_m)
        blend_m = np.nan_to_num(band_m) * share + mesh.at(fitted_m, pixels, 3) * (1 - share)
        band_m[:] = np.where(share > 1 - 1e-9, band_m, blend_m)
        if is_above_sea:
            band_m[:] = band_m.clip(0)

        nodes = shores.mesh.nearest(pixels)
        body, is_sea = shores.bodies.ravel()[nodes], shores.is_sea.ravel()[nodes]
        is_lake = (body > 0) & ~is_river[body]
        band_m[is_lake] = scale.metres(lakes)[body[is_lake]]
        band_m[is_void.ravel()[mesh.nearest(pixels)]] = np.nan
        band_m[is_sea] = 0
        band_m[~is_on_map] = np.nan

        is_drawn_sea = is_sea & shores.is_drawn.ravel()[nodes]
        water = np.select([is_drawn_sea, body > 0], [Surface.SEA, Surface.FRESH_WATER])
        codes[top : top + _ROWS_AT_ONCE].reshape(-1)[:] = water * np.isfinite(band_m)
        is_land = is_on_map & ~is_sea & (body == 0)
        land_cells += int(is_land.sum())
        known_cells += int(np.isfinite(band_m[is_land]).sum())
    return ScanDem(heights_m, dem.transform, dem.crs, codes, known_cells / max(land_cells, 1))


def _counted_share(ground: Relief) -> Floats:
    """Weigh the surface through the lines, at each node."""
    shares = np.interp(ground.fit.unconfirmed_share, _UNCONFIRMED_BLEND_SHARES, (1, 0))
    if ground.has_posts_or_spots:
        shares *= np.interp(
            ndimage.distance_transform_edt(~ground.is_on_line), _LINE_BLEND_NODES, (1, 0)
        )
    if (sea := ground.shores.on(ground.shores.is_sea, ground.mesh)).any():
        shares *= np.interp(ndimage.distance_transform_edt(~sea), _COAST_BLEND_NODES, (0, 1))
    return np.asarray(shares)


def describe_dem(dem: ScanDem) -> dict[str, object]:
    """Summarise a DEM for the JSON report."""
    return {
        "lowest_m": round(float(np.nanmin(dem.heights_m)), 1),
        "highest_m": round(float(np.nanmax(dem.heights_m)), 1),
        "land_share": round(dem.land_share, 4),
    }
