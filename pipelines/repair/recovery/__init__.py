"""Putting a lost index together like a jigsaw, from the edges that pages repeat.

docs/repair.md gives the method. `solve.py` runs it.
"""
