"""Regenerating the indexes, page edges and terrain.json of a damaged data base.

Start at `reindex` in `reindex.py`, which has three stages. It proposes a new index for each file
(`proposals.py`), with the help of `recovery/` if the old one is lost. It then looks for reasons to
doubt the proposals (`objections.py`). Only if there are none does it write the files again
(`rewrite.py` and `staging.py`).

Two names come from the 1982 report. MAKINDEX makes the index of a ZONE file, and REPLICATE copies
the first row and column of each page into the edges of its neighbours.
"""
