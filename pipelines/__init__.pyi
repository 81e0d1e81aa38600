from .convert.lazy import open_recipe as open_recipe
from .runtime.workers import Workers as Workers

__version__: str
