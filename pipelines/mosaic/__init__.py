"""The mosaic: a recipe's sources laid over each other, in order, on any grid of nodes.

It gives float heights, surface codes, and the source file that each came from. Page files, exports,
conversions and a recipe opened in xarray all read it.

Start at `mosaic.py`. `loading.py` makes a mosaic from a recipe's `[[source]]` tables, and
`stacking.py` wraps each source as its keys ask: moved to another vertical datum, resampled,
corrected or blended. `overlap.py` measures how each source differs from those under it.
"""
