"""What is done to terrain: plain functions that neither print nor know Prefect."""

import lazy_loader

from terrain_io import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
