"""Storing heights and codes as a data base, and checking one that is stored.

Start at `outdata.py`, which packs values into 16-bit words and cuts them into pages, as the
original programs OUTDATA and REPLICATE did. `verify.py` checks the files, and `commit.py` puts them
in place all at once, with the record of the release that `releasing.py` prepares.
"""
