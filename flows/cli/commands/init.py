"""The `terrain init` command."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from flows.cli import console, options


def command(
    folder: Annotated[Path, typer.Argument(help="The folder in which to write recipe.toml.")],
    area: Annotated[
        str,
        typer.Option(
            metavar="W,S,E,N",
            help="The area to build: a box (west, south, east and north, in degrees), a"
            " polygon file, or IMW or NTS sheets.",
        ),
    ],
    dataset: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Use this data set: mrdem, copernicus-30, copernicus-90, landcover-canada"
            " or worldcover. It may be repeated. [default: those that suit the area]",
        ),
    ] = None,
    mirror: Annotated[
        str | None,
        typer.Option(
            metavar="URL", help="Fetch the data sets from this server, which has copies of them."
        ),
    ] = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Write a recipe that builds an area from public data.

    No data is fetched until the recipe is built.

    \b
    Example:
      terrain init ottawa --area -76.5,45,-75,46
    """
    from pipelines.build.starter import init_recipe, rough_size

    recipe = init_recipe(folder, area, datasets=dataset or (), mirror=mirror, overwrite=overwrite)
    console.warn(*recipe.findings)
    sizes = ", ".join(
        f"{rough_size(size)} of {name}" for name, size in recipe.download_bytes.items()
    )
    console.show(f"Wrote {recipe.path}, on the datum {recipe.datum}.")
    console.show(f"Its first build will fetch roughly {sizes}.")
    console.show(f"Next: terrain build {shlex.quote(str(recipe.path))}")
