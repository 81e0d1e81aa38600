"""From a scanned contour map to labelled lines and a grid of heights.

Three steps, each quicker than the last: `trace_image` reads the ink, `connect` applies the edits
and finds each line's neighbours, and `label_lines` spreads the heights. `read_scan` runs all three
from a sheet's files, and `convert_scan` also writes the results.
"""

from typing import TYPE_CHECKING

from terrain_io.lazy import lazy_exports

if TYPE_CHECKING:
    from pipelines.contours.scan.files import ScanFiles
    from pipelines.contours.scan.outputs import convert_scan
    from pipelines.contours.scan.reading import read_scan
    from pipelines.contours.scan.sheet import Scan

__all__ = ["Scan", "ScanFiles", "convert_scan", "read_scan"]

__getattr__ = lazy_exports(
    __name__,
    {
        "files": ["ScanFiles"],
        "outputs": ["convert_scan"],
        "reading": ["read_scan"],
        "sheet": ["Scan"],
    },
)
