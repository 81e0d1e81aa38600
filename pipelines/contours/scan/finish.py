"""From the two surfaces to one DEM, with its water and without its doubtful ground.

Where the lines were counted, the surface through them is the finer. Among scraps, and far from any
line, the one fitted to the slopes takes over.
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

_UNKEPT_SHARES = (0.2, 0.35)  # of the lines round about, between which the surfaces are blended
_LINELESS = (4, 10)  # nodes from a counted line, likewise, where posts or spots know more
_SURF = (2, 6)  # nodes from the sea, likewise
_ROWS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class ScanDem(Dem):
    surface: Codes  # the sea and fresh water; unknown elsewhere
    land_share: float  # of the map's land that has a height


@dataclass(frozen=True)
class Scale:
    base_m: float
    interval_m: float

    def metres(self, levels: Floats) -> Floats:
        return self.base_m + levels * self.interval_m


def is_counted_anywhere(ground: Relief) -> bool:
    is_counted = _counted_share(ground)[ground.is_land] > 0.5
    return bool(is_counted.sum() > 0.1 * len(is_counted))


def empty_dem(outline: shapely.Polygon, crs: str, resolution_m: float) -> Dem:
    """Lay out the cells that lines within `outline` would be gridded on."""
    edge = ContourSet(crs, [shapely.get_coordinates(outline)] * 2, np.arange(2.0))
    layout = GridPlan.of(edge, resolution_m, outline)
    heights_m = np.full(layout.cells.shape, np.nan, np.float32)
    return Dem(heights_m, layout.cells.transform, layout.contours.crs)


def finished(
    dem: Dem,
    placement: Georeference,
    area: shapely.Polygon,
    ground: Relief,
    scale: Scale,
    is_void: Bools,
) -> ScanDem:
    """Blend the fitted surface into `dem`, the one through the lines, and lay the water on."""
    mesh, shores = ground.mesh, ground.shores
    fitted_m, shares = scale.metres(ground.fit.surface), _counted_share(ground)
    lakes, is_river = shores.lake_levels(mesh, ground.fit.surface, -scale.base_m / scale.interval_m)
    heights_m, codes = dem.heights_m.copy(), np.zeros(dem.heights_m.shape, np.uint8)
    land = kept = 0
    for top in range(0, len(heights_m), _ROWS_AT_ONCE):
        band_m = heights_m[top : top + _ROWS_AT_ONCE].reshape(-1)
        rows, columns = np.divmod(np.arange(band_m.size), heights_m.shape[1])
        places = np.column_stack(dem.posts.xy(columns, rows + top))
        pixels = placement.to_pixels(places, dem.crs)
        is_on_map = np.isfinite(band_m) | shapely.contains_xy(area, *pixels.T)
        share = mesh.at(shares, pixels) * np.isfinite(band_m)
        blend_m = np.nan_to_num(band_m) * share + mesh.at(fitted_m, pixels, 3) * (1 - share)
        band_m[:] = np.where(share > 1 - 1e-9, band_m, blend_m)
        if shores.is_sea.any() and ground.lowest * scale.interval_m + scale.base_m > -2:
            band_m[:] = band_m.clip(0)

        cells = shores.mesh.nearest(pixels)
        body, is_sea = shores.bodies.ravel()[cells], shores.is_sea.ravel()[cells]
        is_lake = (body > 0) & ~is_river[body]
        band_m[is_lake] = scale.metres(lakes)[body[is_lake]]
        band_m[is_void.ravel()[mesh.nearest(pixels)]] = np.nan
        band_m[is_sea] = 0
        band_m[~is_on_map] = np.nan
        is_salt = is_sea & shores.is_drawn.ravel()[cells]
        water = np.select([is_salt, body > 0], [Surface.SEA, Surface.FRESH_WATER])
        codes[top : top + _ROWS_AT_ONCE].reshape(-1)[:] = water * np.isfinite(band_m)
        is_land = is_on_map & ~is_sea & (body == 0)
        land, kept = land + int(is_land.sum()), kept + int(np.isfinite(band_m[is_land]).sum())
    return ScanDem(heights_m, dem.transform, dem.crs, codes, kept / max(land, 1))


def _counted_share(ground: Relief) -> Floats:
    """Weigh the surface through the lines, at each node."""
    shares = np.interp(ground.fit.unkept, _UNKEPT_SHARES, (1, 0))
    if ground.has_rough_heights:
        shares *= np.interp(ndimage.distance_transform_edt(~ground.is_on_line), _LINELESS, (1, 0))
    if (sea := ground.shores.on(ground.shores.is_sea, ground.mesh)).any():
        shares *= np.interp(ndimage.distance_transform_edt(~sea), _SURF, (0, 1))
    return np.asarray(shares)


def describe_dem(dem: ScanDem) -> dict[str, object]:
    return {
        "lowest_m": round(float(np.nanmin(dem.heights_m)), 1),
        "highest_m": round(float(np.nanmax(dem.heights_m)), 1),
        "land_share": round(dem.land_share, 4),
    }
