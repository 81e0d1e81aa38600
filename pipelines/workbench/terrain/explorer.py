"""`Explorer`, which holds one open terrain and describes it, or a point of it, for the page."""

from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from pipelines.analysis.listing import rounded_cell, surface_name
from pipelines.analysis.viewsheds import COLOURS
from pipelines.describe.node_info import node_info
from pipelines.runtime.ledger import fingerprint
from pipelines.views.drape import COVERS, SEA_LEVEL
from pipelines.views.shading import HEIGHT_RAMP, SURFACE_COLOURS
from pipelines.workbench.terrain.tiles import MAX_ZOOM, Tiles
from terrain_io.geo.bounds import Bounds
from terrain_io.geo.lattice import wrap_longitude
from terrain_io.geo.places import Place, outside_error, parse_place
from terrain_io.pagefile.manifest import MANIFEST_NAME
from terrain_io.pagefile.snapshots import FileSnapshot
from terrain_io.support.errors import TerrainError
from terrain_io.terrain import Terrain
from terrain_io.terrain.of_database import DatabaseTerrain

_ZOOMS_PAST_FINEST = 3
# Regions are found on cells that are wider than the gaps between the points of an outline.
_REGION_CELL_DEG = 4
_CACHED_POINTS = 1024


class Explorer:
    """An open terrain, with the tiles of its map.

    `name` is the path or URL that opened it. `is_fixed` is true if that names a numbered release,
    whose data never changes. `stamp` identifies the data, so a page can tell that it is outdated.
    """

    def __init__(self, terrain: Terrain, name: str, *, is_fixed: bool) -> None:
        self.terrain, self._name = terrain, name
        self.database = terrain.database if isinstance(terrain, DatabaseTerrain) else None
        self.kind = "data base" if self.database else "DEM"
        self.snapshots = [FileSnapshot.of(Path(file)) for file in terrain.files]
        # A numbered release's files may be moved into the history, which must not change its stamp.
        manifest = self.database and self.database.manifest
        states = [each.state for each in self.snapshots if each.path.name != MANIFEST_NAME]
        self.stamp = fingerprint(manifest and manifest.lattice_sha256, [] if is_fixed else states)
        self.regions = _find_regions(terrain)
        self.tiles = Tiles(terrain, self.regions[0])
        self._origins = lru_cache(_CACHED_POINTS)(self._origins_at)

    def describe(self) -> dict[str, Any]:
        """Return the terrain's name, extent and legends, ready for JSON."""
        terrain, tiles = self.terrain, self.tiles
        kind = "Data base" if self.database else "DEM"
        sea_level_name, sea_level_colour = COVERS[SEA_LEVEL]
        return {
            "kind": self.kind,
            "name": "/".join(terrain.path.resolve().parts[-2:]),
            "summary": f"{kind}, {terrain.spacing_m:g} m posts on {terrain.datum.name}",
            "bounds": terrain.bounds,
            "regions": [{"bounds": each, "name": _region_name(each)} for each in self.regions],
            "spacing_m": terrain.spacing_m,
            "finest_zoom": tiles.finest_zoom,
            "max_zoom": min(tiles.finest_zoom + _ZOOMS_PAST_FINEST, MAX_ZOOM),
            "range_m": tiles.range_m,
            "height_colours": HEIGHT_RAMP[::15].astype(int).tolist(),
            "surface_colours": {
                **{surface_name(code): colour for code, colour in SURFACE_COLOURS.items() if code},
                sea_level_name: sea_level_colour,
            },
            "viewshed_colours": {kind.name.lower(): rgb for kind, rgb in COLOURS.items()},
        }

    def point(self, text: str) -> dict[str, Any]:
        """Describe the ground at a typed place, or under the pointer."""
        place = parse_place(text, self.terrain)
        heights_m, codes = self.terrain.lookup(place.lat, place.lon)
        height_m = rounded_cell(float(heights_m), 1)
        sources, corrections = self._origins(place)
        return {
            "lat": place.lat,
            "lon": place.lon,
            "elevation_m": height_m,
            "surface": surface_name(int(codes)) if codes else None,
            "sources": sources,
            "corrections": corrections,
            "warning": str(outside_error(place, self.terrain)) if height_m is None else None,
        }

    def _origins_at(self, place: Place) -> tuple[dict[str, str | None], list[str]]:
        """Name the sources of the nearest node, and describe any corrections to it."""
        if not self.database:
            return {"height": self.terrain.path.name}, []
        try:
            node = node_info(self._name, place)
        except TerrainError:  # No file of the data base holds the place.
            return {}, []
        sources = {"file": node.file, "height": node.height_source, "surface": node.surface_source}
        return sources, [str(each) for each in node.corrections]


def _region_name(region: Bounds) -> str:
    lat, lon = region.centre
    return f"{abs(lat):.1f}° {'S' if lat < 0 else 'N'}, {abs(lon):.1f}° {'W' if lon < 0 else 'E'}"


def _find_regions(terrain: Terrain) -> list[Bounds]:
    """Find a terrain's separate parts, largest first. A map of them all might show none well."""
    if not isinstance(terrain, DatabaseTerrain):
        return [terrain.bounds]
    lat, lon = terrain.outline
    lon = wrap_longitude(lon, terrain.bounds.centre[1])
    cells = tuple(((each - each.min()) // _REGION_CELL_DEG).astype(int) for each in (lat, lon))
    is_used = np.zeros([each.max() + 1 for each in cells], bool)
    is_used[cells] = True
    region_numbers = ndimage.label(is_used, np.ones((3, 3)))[0][cells]
    regions = [
        Bounds.of_points(lat[region_numbers == n], lon[region_numbers == n])
        for n in np.unique(region_numbers)
    ]
    return sorted(regions, key=lambda b: (b.east - b.west) * (b.north - b.south), reverse=True)
