"""Many raster files as one source: finding them, checking them, and sampling them at the nodes.

A *tile* here is one raster file, a *post* is one of its samples, and a *node* is a point of the
target at which a value is wanted. A node's *square* is the ground that is nearer to it than to any
other node.

Start at `loading.py`, which turns a source's paths into a list of tiles, best first. On the way,
`survey.py` opens and checks each file, and `chunks.py` reads the large ones in parallel. Then
`tile_set.py` samples heights from the tiles, and `majority.py` samples land cover.
"""
