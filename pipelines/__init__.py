"""What is done to terrain: plain functions that neither print nor know Prefect."""

from typing import TYPE_CHECKING

from terrain_io.lazy import lazy_exports

if TYPE_CHECKING:
    from pipelines.workers import Workers

__all__ = ["Workers"]

__getattr__ = lazy_exports(__name__, {"workers": ["Workers"]})
