from .runtime.workers import Workers as Workers
