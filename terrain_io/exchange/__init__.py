"""Other programs' formats: everything that we export, and the inputs that are not DEMs.

Grids are written by `geotiff.py`, `cf.py` (NetCDF and Zarr), `dted.py`, `hgt.py` and `dte.py`.
`datasets.py` and `xarray_backend.py` present a data base to xarray. Vector files are read in three
steps: `vector_layers.py` opens them, `vectors.py` finds their heights, and `contours.py` or
`corrections.py` interprets the shapes. `images.py` reads scans, and `radio.py` and `kmz.py` write
files for propagation models and Google Earth. DEMs are read in `terrain_io.raster`.
"""
