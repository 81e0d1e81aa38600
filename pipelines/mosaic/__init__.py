"""Sources laid in order on any target, as float heights, surface codes and their origins.

Page files, exports, conversions and a recipe opened in xarray all read the one `Mosaic`. Start at
`mosaic.py`; `loading.py` makes one from a recipe's `[[source]]` tables.
"""
