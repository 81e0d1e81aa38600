"""Interpolating a grid of heights between labelled contour lines.

Start at `interpolate.py`, which checks the labels, calls one of the three methods (`smooth.py`,
`tin.py` or `planes.py`) and masks the result. Several steps work along tracks: straight lines
across the map, west to east and north to south, on which the contours are met in order.
"""
