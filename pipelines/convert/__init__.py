"""Converting between a data base and other formats. It reads the mosaic, and runs no build.

Start at `run.py`. `formats.py` is the one table of formats, and each has a module. `detection.py`
tells what the source is, and `reading.py` and `grids.py` give it as a format's writer wants it.
"""
