"""Heights and surface codes scaled by hand from 1:50 000 sheets."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
