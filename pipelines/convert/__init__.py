"""Converting between a data base and other formats, without running a build.

Start at `convert` in `run.py`. It gathers its arguments in a `Request`, has `detection.py` describe
the source as an `Input`, and calls the writer that the table in `formats.py` names.

A writer takes its input in one of two forms. `database.py` and `parts.py` give the nodes of the UTM
lattice, which are copied exactly wherever the source has them. `grids.py` and `blocks.py` give
samples on any other grid. `outputs.py` then puts the files in place, all or none.
"""
