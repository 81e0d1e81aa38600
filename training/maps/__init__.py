"""A seeded generator of topographic maps, whose lines and numbers are known exactly.

Start at `draw.py`, which prints a `Ground` in a `Style`, one ink at a time, on a `Press`.
`sheets.py` adds a margin, control points and a guide. Places that must be rotated are complex
numbers, column + row * 1j.
"""
