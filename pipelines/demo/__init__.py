"""The sample sources and recipe that `terrain demo` writes, and that the manual's examples use.

Start at `write_demo` in `assemble.py`. `parts.py` makes one source of each kind, from the two real
grids that matplotlib ships, which `grids.py` loads.
"""

from pipelines.demo.assemble import write_demo

__all__ = ["write_demo"]
