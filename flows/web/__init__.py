"""The web server behind `terrain serve`, known as the workbench.

There are two pages: one explores a terrain, and the other labels a scanned map. Their routes are in
terrain_app.py and scan_app.py, which only pass requests on to `pipelines.workbench`. app.py has
what the two share, and server.py runs either one. The pages themselves are plain HTML and
JavaScript modules in static/, where each page starts from its own main.js.
"""

__all__: list[str] = []
