"""Trace an image into whole contour lines that know their neighbours.

There are two steps. `trace_strokes` in `tracing.py` runs the neural networks, and gives strokes:
the stretches of contour with no gap, or only plain ones. `connect` in `network.py` then bridges the
other gaps, and finds which lines face each other. Neither needs a label or a guide.
"""
