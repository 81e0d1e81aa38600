"""Sample sources and a recipe, made from the two real grids that matplotlib ships."""

from pipelines.demo.assemble import write_demo

__all__ = ["write_demo"]
