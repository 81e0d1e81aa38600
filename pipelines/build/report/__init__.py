"""The build's report, as JSON and as one self-contained HTML page.

Start at write.py, which saves both. page.py lays out the HTML, and overview.py and differences.py
draw its maps. The next build reads the JSON, to tell which of its findings are new.
"""
