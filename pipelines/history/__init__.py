"""Going back to an earlier release of a data base, and bringing copies of it up to date.

Start at `rollback.py`, `patches.py` or `update.py`, each of which has one public function. Both a
rollback and an update end in `republish.py`. The history itself is read by
`terrain_io/pagefile/releases.py`, and written by `pipelines/store`.
"""
