"""Answer a radio planner's questions about a terrain.

Each question has one function: `elev` for heights, `coverage` for where there is data, `profile`
for the ground between two antennas, `horizon`, `viewshed`, and `haat` for the height above average
terrain. The `derive` package computes slopes and other grids. All of them take a data base or any
single DEM.

To read the code, start with geometry.py, which holds the model of the earth that they share, and
then profiles.py. Names are imported on first use, so one query does not pay for the others.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
