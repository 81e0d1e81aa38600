"""Give the traced lines their heights, by counting contours from what is known.

Start at `labelling.py`. The evidence comes from the user's clicks (`clicks.py`), the printed
numbers (`screening.py` and `printed.py`) and a coarse DEM (`guide.py`). `levels.py` does the
counting, and `conflicts.py` and `mistyped.py` report what does not fit.
"""
