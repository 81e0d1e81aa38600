"""Read terrain data: CRC data bases, DEMs, contours, and the places and grids that they lie on.

Start with `open_terrain`, which opens a data base or any DEM and looks up heights, or with
`open_database` for the pages and nodes of a data base. Every error that the toolkit raises on
purpose is a `TerrainError`. Building and analysis are in the `pipelines` package.

Names load on first use, so that importing this package is quick. `__init__.pyi` lists them.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
