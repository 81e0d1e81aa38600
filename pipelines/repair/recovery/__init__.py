"""Rebuilding a lost index from the edges that pages share.

A record does not say where it lies, but it repeats the edges of the pages north and east of it, so
records fit together like a jigsaw. Start at `solve.py`, which applies each kind of evidence in
turn; most of the other modules hold one kind. The method is in docs/reference/recovery.md.

These terms are used throughout:

- A *piece* is a record, counted from 0.
- A *slot* is a position for a page, numbered `row * ROW + column`, so that a step in any direction
  is an addition.
- A *group* is a set of pieces whose edges have joined them rigidly. It maps offsets to pieces, and
  its first piece, `group[0]`, identifies it.
- A group's *origin* is the slot of its first piece. To place a group is to choose its origin.
- An *entry* is one item of the old index, which puts a piece in a slot.

Pieces are fitted together by `pipelines/store/pieces.py`, which `verify` uses too.
"""
