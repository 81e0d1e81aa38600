"""From contour lines, drawn or scanned, to grids of heights."""

from typing import TYPE_CHECKING

from terrain_io.lazy import lazy_exports

if TYPE_CHECKING:
    from pipelines.contours.surface.interpolate import interpolate

__all__ = ["interpolate"]

__getattr__ = lazy_exports(__name__, {"surface.interpolate": ["interpolate"]})
