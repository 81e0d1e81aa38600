"""What is done to terrain data: building, converting, analysing and drawing it.

These are plain functions that neither print nor depend on Prefect. Start at `pipelines.build` to
make a data base from a recipe, or at `pipelines.analysis` to ask questions of one.
"""

import lazy_loader

from terrain_io import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
