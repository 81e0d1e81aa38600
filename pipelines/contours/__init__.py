"""Making DEMs from contour lines, whether they are vectors or on a scanned map.

Start at `grid_contours` in `gridding.py`, which goes from vector files to a GeoTIFF. `surface/`
interpolates between the lines, and `scan/` traces and labels the lines of a scanned sheet.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
