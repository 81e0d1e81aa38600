"""Finding rasters that others publish: named data sets, and STAC catalogues.

`datasets.py` is the table of the data sets, and the place to start. `tiling.py` chooses the tiles
of an area, and `ocean.py` supplies the sea where a data set has none. `stac.py` chooses the assets
of the items that `stac_search.py` finds.
"""
