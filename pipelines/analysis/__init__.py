"""Using a terrain: heights, coverage, profiles, horizons, viewsheds, HAAT and derived surfaces.

Names load on first use, so that one query does not pay for the others' imports.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
