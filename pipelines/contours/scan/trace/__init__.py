"""Trace an image into whole contour lines that know their neighbours.

There are two steps. `trace_strokes` in `strokes.py` runs the neural networks, and gives strokes:
the unbroken stretches of contour. `connect` in `network.py` then bridges the gaps between strokes,
and finds which lines face each other. Neither needs a label or a guide.
"""
