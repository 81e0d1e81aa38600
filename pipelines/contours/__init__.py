"""From contour lines, drawn or scanned, to grids of heights."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
