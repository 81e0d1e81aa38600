"""The subcommands of `terrain`, with one module for each.

A module defines `command`, whose docstring and annotations are its `--help`, and may define click's
`CONTEXT_SETTINGS`. It imports its pipeline inside the function, so that `--help` starts quickly.
"""

__all__: list[str] = []
