"""The sources that a recipe can name, with one module for each kind.

A kind is a subclass of `SourceOptions` (`options.py`), whose fields are the keys of its
`[[source]]` table and whose `load` returns a `Source` (`base.py`). `kinds.py` lists them. Start at
`base.py`, and then read `fill.py` as a short example. `tiles/` joins many rasters into one source,
and `published/` finds them in public data sets and STAC catalogues.
"""
