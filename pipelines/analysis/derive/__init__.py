"""Compute new grids and figures from the whole surface of a terrain.

`slope`, `aspect`, `smooth` and `trend` each return a lazy grid, a `Derived`, and `volume` measures
between two surfaces. All of them work block by block, so the terrain need not fit in memory. Start
with blocks.py, which does that for the others.

`gradient_error`, `track_spacing` and `redraw_contours` need no terrain. They analyse heights that
were read from a map along parallel tracks, by the methods of the Durham thesis (Owczarczyk 1978).
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
