"""From contour lines, drawn or scanned, to grids of heights."""

from typing import TYPE_CHECKING

from terrain_io.lazy import lazy_exports

if TYPE_CHECKING:
    from pipelines.contours.gridding import grid_contours
    from pipelines.contours.surface.agreement import check_tracks
    from pipelines.contours.surface.interpolate import ContourDem, interpolate

__all__ = ["ContourDem", "check_tracks", "grid_contours", "interpolate"]

__getattr__ = lazy_exports(
    __name__,
    {
        "gridding": ["grid_contours"],
        "surface.agreement": ["check_tracks"],
        "surface.interpolate": ["ContourDem", "interpolate"],
    },
)
