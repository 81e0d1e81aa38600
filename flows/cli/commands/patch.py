"""The `terrain patch` command."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from flows.cli import console, options
from terrain_io.support.wording import counted


def command(
    database: Annotated[Path, typer.Argument(metavar="DB", help="The data base's folder or URL.")],
    since: Annotated[
        str,
        typer.Option(
            metavar="N",
            help="The release that the copies have: its number, or a day such as 2026-03-31.",
        ),
    ],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="FILE", help="The patch file to write.")
    ],
    no_exports: Annotated[
        bool,
        typer.Option(
            "--no-exports",
            help="Leave out the exports. Otherwise each export that changed is included whole.",
        ),
    ] = False,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Write the pages that have changed since a release.

    `terrain update` applies the patch to a copy of that release.

    \b
    Example:
      terrain patch sample/db --since 1 -o since-1.patch
    """
    from pipelines.history.patches import patch

    result = patch(database, since, output, overwrite=overwrite, with_exports=not no_exports)
    if as_json:
        console.show_json(asdict(result))
    else:
        files, share = counted(len(result.files), "file"), result.size_bytes / result.data_bytes
        size = f"{result.size_bytes / 1e3:,.1f} kB ({share:.1%} of the data)"
        console.show(f"{result.path}: release {result.since} to {result.release}, {files}, {size}")
