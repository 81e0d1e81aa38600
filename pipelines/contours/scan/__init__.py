"""From a scanned contour map to labelled lines and a grid of heights.

Three steps, each quicker than the last: `trace_image` reads the ink, `connect` applies the edits
and finds each line's neighbours, and `label_lines` spreads the heights. `read_scan` runs all three
from a sheet's files, and `convert_scan` also writes the results.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
