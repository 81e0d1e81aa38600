"""terrain patch"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from flows.cli import console
from flows.cli.options import JsonOption, OverwriteOption
from terrain_io.support.wording import counted


def command(
    database: Annotated[Path, typer.Argument(metavar="DB", help="The data base's folder or URL.")],
    since: Annotated[str, typer.Option(metavar="N", help="The release that the copies have.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="The patch.")],
    no_exports: Annotated[
        bool, typer.Option("--no-exports", help="Leave out the exports, which go in whole.")
    ] = False,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write the pages that have changed since a release.

    `terrain update` applies the patch to a copy of that release.

    \b
    Example:
      terrain patch sample/db --since 1 -o since-1.patch
    """
    from pipelines.history.patches import patch

    made = patch(database, since, output, overwrite=overwrite, with_exports=not no_exports)
    if as_json:
        console.show_json(asdict(made))
    else:
        files, share = counted(len(made.files), "file"), made.size_bytes / made.data_bytes
        size = f"{made.size_bytes / 1e3:,.1f} kB ({share:.1%} of the data)"
        console.show(f"{made.path}: release {made.since} to {made.release}, {files}, {size}")
