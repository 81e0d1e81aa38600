"""The pictures. Each `draw_` function returns a `Picture`, and may be called from any thread."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
