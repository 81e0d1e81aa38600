"""Plumbing that knows nothing of terrain formats, and that every other package uses.

`errors` and `findings` define how anything is reported, with the codes in `codes`. `tables` reads
every CSV file and workbook, and is the place to start among `text`, `delimited`, `headers`,
`workbooks`, `cell_formats` and `units`. `writer` is the one way to write a file safely.
"""
