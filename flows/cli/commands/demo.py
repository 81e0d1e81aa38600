"""The `terrain demo` command."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from flows.cli import console, options


def command(
    folder: Annotated[Path, typer.Argument(help="The folder in which to write the samples.")],
    overwrite: options.OverwriteOption = False,
) -> None:
    """Write sample sources of every kind, and a recipe for them.

    \b
    Example:
      terrain demo sample
    """
    from pipelines.demo import write_demo

    recipe = write_demo(folder, overwrite=overwrite)
    console.show(f"Wrote {recipe}. Its comments say what is real and what is made up.")
    console.show(f"Next: terrain build {shlex.quote(str(recipe))}")
