"""A seeded generator of topographic maps. Start at `draw.py`; `sheets.py` adds a margin."""
