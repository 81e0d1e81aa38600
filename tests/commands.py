"""The `terrain` command for fixtures that outlive one test, and so cannot use `capsys`."""

import io
import shlex
from contextlib import redirect_stderr, redirect_stdout

import pytest

from flows.cli import main


def output_of(line, code=0):
    """Run `terrain` with the arguments in `line`, and return its standard output."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as stop:
        main(shlex.split(line))
    assert (stop.value.code or 0) == code, f"terrain {line}\n{err.getvalue()}"
    return out.getvalue()
