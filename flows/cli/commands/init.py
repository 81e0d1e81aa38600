"""terrain init"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from flows.cli import console
from flows.cli.options import OverwriteOption


def command(
    folder: Annotated[Path, typer.Argument(help="Where to write recipe.toml.")],
    area: Annotated[
        str,
        typer.Option(
            metavar="W,S,E,N", help="A box in degrees, a polygon file, or IMW or NTS sheets."
        ),
    ],
    dataset: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="mrdem, copernicus-30, copernicus-90, landcover-canada or worldcover, in place of"
            " the one that suits the area; repeatable.",
        ),
    ] = None,
    mirror: Annotated[
        str | None, typer.Option(metavar="URL", help="A server that has copies of the data sets.")
    ] = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Write a recipe that builds an area from public data.

    Nothing is fetched until it is built.

    \b
    Example:
      terrain init ottawa --area -76.5,45,-75,46
    """
    from pipelines.build.starter import init_recipe, rough_size

    made = init_recipe(folder, area, datasets=dataset or (), mirror=mirror, overwrite=overwrite)
    console.warn(*made.findings)
    sizes = ", ".join(f"{rough_size(size)} of {name}" for name, size in made.download_bytes.items())
    console.show(f"Wrote {made.path}, on the datum {made.datum}.")
    console.show(f"Its first build will fetch roughly {sizes}.")
    console.show(f"Next: terrain build {shlex.quote(str(made.path))}")
