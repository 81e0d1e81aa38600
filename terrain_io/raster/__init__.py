"""Reading rasters of heights or land cover, in any format and however they are packed.

Start at `door.py`. Its `open_raster` picks a reader (`dted.py`, `gdal.py`, `cf.py` or `xyz.py`) and
returns a `Raster` (`posts.py`), whose heights are float32 metres with NaN for a void. `sampler.py`
interpolates between them. As in DTED, a "post" is one height, at the centre of a pixel.

Most of the other modules exist because files misstate their unit, voids or position, and GDAL
believes them. `height_units.py`, `fills.py` and `gdal_quirks.py` correct that or warn of it. The
`virtual_*.py` modules apply the same checks to each member of a VRT or a tile index.
"""
