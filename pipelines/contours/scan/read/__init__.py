"""Read a sheet's margin: its corners, contour interval and datum.

Start at `margin.py`. This needs the optional text models that `models.py` finds or fetches. The
heights printed on the map itself are read by `trace/numbers.py`, which needs none.
"""
