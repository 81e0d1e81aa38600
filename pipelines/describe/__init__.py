"""Read-only reports on a data base, with one module for each.

`info.py` counts what a data base holds, and `node_info.py` tells where one node's value came from.
`dump.py` shows the numbers of one page, and `diff.py` compares two data bases.
"""
