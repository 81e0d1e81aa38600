"""Draw pictures of a terrain, and charts of the results of an analysis.

`draw_map`, `draw_contours`, `draw_oblique` and `draw_perspective` each return a `Picture` to save.
The last three are the displays of the ERL report (Dowling and McAuley, ERL-0393-TM).
`plot_profile`, `plot_horizon` and `plot_haat` write a chart straight to a file. None of them uses
pyplot, so they may be called from any thread.

To read the code, start with `draw_map` in maps.py. Every picture takes the same steps: it reads a
`Scene` of heights, colours it as a `Drape`, and lays the result out on a `Page`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
