"""What terrain data is and how it is stored.

Names load on first use, so that importing this package costs nothing.
"""

from typing import TYPE_CHECKING

from terrain_io.lazy import lazy_exports

if TYPE_CHECKING:
    from terrain_io.database import Database, open_database
    from terrain_io.errors import (
        DataError,
        ErrorList,
        FormatError,
        OutputError,
        RecipeError,
        TerrainError,
        UsageError,
    )
    from terrain_io.formats.contours import ContourSet, Lake, read_contours, write_contours
    from terrain_io.formats.dem import Dem, write_dem
    from terrain_io.formats.zone_index import ZoneIndex, read_zone_index
    from terrain_io.geo.datums import Datum
    from terrain_io.geo.imw_sheets import ImwSheet
    from terrain_io.geo.lattice import Window
    from terrain_io.geo.nts import NtsSheet
    from terrain_io.geo.places import Place, parse_place
    from terrain_io.lookup import Samples
    from terrain_io.terrain import Terrain, open_terrain
    from terrain_io.words import Surface

__all__ = [
    "ContourSet",
    "DataError",
    "Database",
    "Datum",
    "Dem",
    "ErrorList",
    "FormatError",
    "ImwSheet",
    "Lake",
    "NtsSheet",
    "OutputError",
    "Place",
    "RecipeError",
    "Samples",
    "Surface",
    "Terrain",
    "TerrainError",
    "UsageError",
    "Window",
    "ZoneIndex",
    "open_database",
    "open_terrain",
    "parse_place",
    "read_contours",
    "read_zone_index",
    "write_contours",
    "write_dem",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "database": ["Database", "open_database"],
        "errors": [name for name in __all__ if "Error" in name],
        "geo.datums": ["Datum"],
        "geo.imw_sheets": ["ImwSheet"],
        "geo.lattice": ["Window"],
        "formats.contours": ["ContourSet", "Lake", "read_contours", "write_contours"],
        "formats.dem": ["Dem", "write_dem"],
        "formats.zone_index": ["ZoneIndex", "read_zone_index"],
        "geo.nts": ["NtsSheet"],
        "geo.places": ["Place", "parse_place"],
        "terrain": ["Terrain", "open_terrain"],
        "lookup": ["Samples"],
        "words": ["Surface"],
    },
)
