"""Label and repair a scanned map by hand, as the program TERRA did in the Petawawa report.

The only state is in the small files beside the scan, which `terrain scan` reads too. Each function
in changes.py rewrites those files, reading.py reads them back, and status.py describes the result
for the page. Start with `ScanSession` in session.py, which ties these together.
"""
