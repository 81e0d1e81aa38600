"""Check, grid and make the files that were scaled by hand from 1:50 000 map sheets.

To "scale" a sheet is to read off the contours along each of its north-south grid lines. The stages
keep the names of the 1982 programs. CHECK and XCHECK find faults: start with `check`, and then
`check_file`, which calls the other checks. HANDOUT and SORT (`handout`) gather a sheet's entries
with its neighbours', and NSGRID and SURFACE (`nsgrid`) turn them into nodes. `stages` runs these
for a build. `scale` goes the other way, from a terrain to sheets, and `search` finds sheets.

The file formats are parsed in `terrain_io.typed`, where `nsline` defines "track" and "entry".
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
