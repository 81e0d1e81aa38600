"""What is computed from a terrain's whole surface, and the thesis's analysis of scaled tracks."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
