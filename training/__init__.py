"""Draws maps whose lines and numbers are known exactly, and trains the scan networks on them.

`maps/` is the generator, which the tests and the benchmarks use too, and which needs no PyTorch.
`make model` runs `__main__.py`, the place to start. None of this is in the wheel.
"""
