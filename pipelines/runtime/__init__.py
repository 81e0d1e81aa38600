"""The machinery that every pipeline runs on. Nothing here knows what terrain is.

`workers.py` runs a function over many items in parallel, by way of `processes.py` or `cluster.py`.
`steps.py` lets a flow wrap each step of a pipeline. `finder.py` turns the paths in a recipe into
files, and `network/` fetches the remote ones. `cache.py` keeps results between builds, by the
digests of files that `ledger.py` records. `publish.py` changes a folder all at once or not at all.
Start with `workers.py` and `cache.py`.
"""
