"""What is computed from a terrain's whole surface, and the thesis's analysis of scaled tracks."""

from typing import TYPE_CHECKING

from terrain_io.lazy import lazy_exports

if TYPE_CHECKING:
    from pipelines.analysis.area import Area
    from pipelines.analysis.derive.accuracy import gradient_error, track_spacing
    from pipelines.analysis.derive.blocks import Derived
    from pipelines.analysis.derive.redrawing import redraw_contours
    from pipelines.analysis.derive.slopes import aspect, slope
    from pipelines.analysis.derive.smoothing import smooth
    from pipelines.analysis.derive.trends import trend
    from pipelines.analysis.derive.volumes import volume

__all__ = [
    "Area",
    "Derived",
    "aspect",
    "gradient_error",
    "redraw_contours",
    "slope",
    "smooth",
    "track_spacing",
    "trend",
    "volume",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "accuracy": ["gradient_error", "track_spacing"],
        "blocks": ["Area", "Derived"],
        "redrawing": ["redraw_contours"],
        "slopes": ["aspect", "slope"],
        "smoothing": ["smooth"],
        "trends": ["trend"],
        "volumes": ["volume"],
    },
)
