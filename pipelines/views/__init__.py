"""The pictures. Each `draw_` function returns a `Picture`, and may be called from any thread."""

from typing import TYPE_CHECKING

from terrain_io.lazy import lazy_exports

if TYPE_CHECKING:
    from pipelines.analysis.area import Area
    from pipelines.views.contour_plot import draw_contours
    from pipelines.views.fans import Fans
    from pipelines.views.horizon_plot import plot_horizon
    from pipelines.views.oblique import draw_oblique
    from pipelines.views.perspective import draw_perspective
    from pipelines.views.picture import Picture
    from pipelines.views.profile_plot import plot_profile
    from pipelines.views.shaded_map import draw_map

__all__ = [
    "Area",
    "Fans",
    "Picture",
    "draw_contours",
    "draw_map",
    "draw_oblique",
    "draw_perspective",
    "plot_horizon",
    "plot_profile",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "contour_plot": ["draw_contours"],
        "fans": ["Fans"],
        "horizon_plot": ["plot_horizon"],
        "oblique": ["draw_oblique"],
        "perspective": ["draw_perspective"],
        "picture": ["Picture"],
        "profile_plot": ["plot_profile"],
        "scene": ["Area"],
        "shaded_map": ["draw_map"],
    },
)
