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
    from terrain_io.geo.datums import Datum
    from terrain_io.geo.imw_sheets import ImwSheet
    from terrain_io.geo.lattice import Window
    from terrain_io.lookup import Samples
    from terrain_io.words import Surface

__all__ = [
    "DataError",
    "Database",
    "Datum",
    "ErrorList",
    "FormatError",
    "ImwSheet",
    "OutputError",
    "RecipeError",
    "Samples",
    "Surface",
    "TerrainError",
    "UsageError",
    "Window",
    "open_database",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "database": ["Database", "open_database"],
        "errors": [name for name in __all__ if "Error" in name],
        "geo.datums": ["Datum"],
        "geo.imw_sheets": ["ImwSheet"],
        "geo.lattice": ["Window"],
        "lookup": ["Samples"],
        "words": ["Surface"],
    },
)
