"""How the pipelines are started: the command line, the Prefect flows and the web pages.

Start at `cli` for the `terrain` command, or at `build` for a Prefect flow. `maintain` has the other
flows, and `schedule` serves builds on a schedule. They are thin: the work is all in `pipelines`.
"""

import os

# Prefect reads these when it is imported, so they are set before any module here can import it.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_ENABLED", "true")

__all__: list[str] = []
