"""The logic behind the two web pages of `terrain serve`, with no web framework in it.

`terrain` has what the page for a data base or a DEM shows, and `scan` has what the page for a
scanned map shows and does. The routes in `flows.web` call them.
"""
