"""Explore a data base or a DEM on a web map.

Start with `ServedTerrain` in served.py. It follows the terrain as it is rebuilt, and opens an
`Explorer` for each release that is asked for. tiles.py draws the map, question.py parses the page's
form, and answers.py runs the tool that the user chose, such as a profile or a viewshed.
"""
