"""Where things are: coordinates, datums, map sheets and grids.

Start with `lattice`, which defines the 500 m nodes of a UTM zone and a `Window` of them, and with
`grid`, which places the posts of any other raster. `datums` and `crs` move points between
coordinate systems, and `vertical` deals with the datums of heights. `imw_sheets` and `nts` are the
two systems of map sheets, and `places` and `regions` parse what users type.
"""
