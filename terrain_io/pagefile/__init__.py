"""The files of a data base, and how to read them.

A node is one 16-bit word (`words.py`), and a page is 32 by 16 words in one 1024-byte record
(`pages.py`). Pages are stored in the IMW files of 1992 (`imw.py`) or the ZONE files of 1982
(`zone.py`), and `layouts.py` puts both behind one interface. Beside the data files lie terrain.json
(`manifest.py`) and the earlier releases (`releases.py`).

Start at `open_database` in `database.py`. The bytes are specified in docs/reference/formats.md.
"""
