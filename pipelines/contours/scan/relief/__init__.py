"""Fit a surface to the slopes that the lines show, however broken they are, and test it.

Counting contours needs whole lines, and fails where they are in pieces. This second estimate does
not, so it checks the count and fills in for it. Start at `ground.py`. Heights here are levels, in
contour intervals, and a *rise* is the change in level from one node of the mesh to the next.
"""
