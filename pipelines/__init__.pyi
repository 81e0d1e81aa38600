from .runtime.workers import Workers as Workers

__version__: str
