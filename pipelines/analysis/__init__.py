"""Using a terrain: heights, coverage, profiles, horizons, viewsheds and derived surfaces.

Names load on first use, so that one query does not pay for the others' imports.
"""

from typing import TYPE_CHECKING

from terrain_io.lazy import lazy_exports

if TYPE_CHECKING:
    from pipelines.analysis.covering import coverage, coverage_strips
    from pipelines.analysis.elevations import elev, elev_table
    from pipelines.analysis.horizons import Horizon, horizon
    from pipelines.analysis.paths import Link, paths_in_table, radials
    from pipelines.analysis.profiles import Profile, profile, profile_many
    from pipelines.analysis.radio_files import encode_radio, write_radio_files
    from pipelines.analysis.viewsheds import Viewshed, Visibility, viewshed

__all__ = [
    "Horizon",
    "Link",
    "Profile",
    "Viewshed",
    "Visibility",
    "coverage",
    "coverage_strips",
    "elev",
    "elev_table",
    "encode_radio",
    "horizon",
    "paths_in_table",
    "profile",
    "profile_many",
    "radials",
    "viewshed",
    "write_radio_files",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "covering": ["coverage", "coverage_strips"],
        "elevations": ["elev", "elev_table"],
        "horizons": ["Horizon", "horizon"],
        "paths": ["Link", "paths_in_table", "radials"],
        "profiles": ["Profile", "profile", "profile_many"],
        "radio_files": ["encode_radio", "write_radio_files"],
        "viewsheds": ["Viewshed", "Visibility", "viewshed"],
    },
)
