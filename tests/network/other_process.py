"""Running `terrain` in another process, which serves many tests and so imports everything once."""

import io
import os
from contextlib import redirect_stderr, redirect_stdout

from flows.cli import main


def run_terrain(arguments, environment):
    """Run the command with these variables, and return its exit status and standard error."""
    os.environ.clear()
    os.environ.update(environment)
    with redirect_stderr(io.StringIO()) as err, redirect_stdout(io.StringIO()):
        try:
            main(arguments)
        except SystemExit as stop:
            return stop.code or 0, err.getvalue()
