"""The `terrain` command.

Start at `app.main`, which picks a module from `commands/` and turns errors into exit statuses.
`options` has the flags that commands share, and `console` does all the printing.
"""

from flows.cli.app import main

__all__ = ["main"]
