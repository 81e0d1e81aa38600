"""Sample sources and a recipe, made from the two real grids that matplotlib ships.

Each module has `write(folder)`, which writes one kind of source and returns its recipe tables.
"""

from pipelines.demo.assemble import write_demo

__all__ = ["write_demo"]
