"""Turn a scanned contour map into labelled lines and a grid of heights.

Start at `read_scan` in `reading.py`, which runs these stages in order:

1. `setting.py` and `place.py` find the sheet's interval, unit and georeferencing. What the user
does not give is read from the margin, by `read/`.
2. `trace/` runs the neural networks of `networks/`, and finds the lines, their neighbours and the
printed heights.
3. `label/` counts the contours, to give each line a height.
4. `relief/` fits a surface to the lines' slopes, and measures the signs of error.

The result is a `Scan`, in `sheet.py`, which gives the verdict and the DEM. These terms are used
throughout:

- A *place* is a (column, row) in the image, where the first pixel's centre is (0.5, 0.5).
- A *line width* is the width of the sheet's usual contour. Most lengths are measured in it, so that
  they do not depend on the scan's resolution.
- A *level* is a height in contour intervals.
- A line's *front* is the side that its normals point to. Its *sense* is +1 if the ground rises to
  the front, and -1 if it falls. A *lean* is evidence for a sense, with the same sign.
- A *label* is a height that the user clicked, or a number printed along a contour.
- A *guide* is a coarse DEM of the same ground, and its *posts* are its own grid points.
- *Votes* are the unit of evidence for a level. Two lines that run side by side for as far as they
  are apart give about two votes.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
