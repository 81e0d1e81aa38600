"""Build a data base from a recipe, and publish it if it passes its checks.

`build` computes only the files whose sources have changed, and `init_recipe` writes a first recipe
from public data.

To read the code, start with run.py, which is the list of steps. plan.py divides the work into
units, one for each output file, and compute.py makes one such file. receipts.py records what each
file was made from, which is how the next build knows what to skip. The `gate` package compares the
result with the published data base, and `report` describes it.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
