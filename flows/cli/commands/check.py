"""terrain check"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from flows.cli import console
from flows.cli.options import JsonOption, WorkersOption
from terrain_io.support.wording import counted

if TYPE_CHECKING:
    from pipelines.handscaled.check import CheckResult


def command(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="FILE_OR_FOLDER...", help="NS-line files and X (surface) files."),
    ],
    catalogue: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Sheet names. [default: a MAPSN beside the files]"),
    ] = None,
    sheet: Annotated[
        str | None, typer.Option(metavar="NUMBER", help="The sheet, if the name does not tell.")
    ] = None,
    unit: Annotated[
        Literal["ft", "m"],
        typer.Option(case_sensitive=False, help="Of heights, where no title says."),
    ] = "ft",
    datum: Annotated[
        Literal["NAD27", "NAD83", "WGS84"], typer.Option(case_sensitive=False, help="Of the maps.")
    ] = "NAD27",
    strict: Annotated[bool, typer.Option("--strict", help="Exit 1 on warnings too.")] = False,
    as_json: JsonOption = False,
    workers: WorkersOption = None,
) -> None:
    """List every problem in hand-scaled sheets.

    Each sheet is also held against its neighbours, given or in its folder.
    It exits 1 if there is an error.

    \b
    Example:
      terrain check sample/sheets
    """
    from pipelines.handscaled.check import check_sheets
    from pipelines.runtime.workers import Workers

    with console.progress_bar() as progress:
        result = check_sheets(
            paths,
            catalogue=catalogue,
            sheet=sheet,
            unit=unit,
            datum=datum,
            workers=Workers(workers, progress=progress),
        )
    if as_json:
        console.show_json(result.as_json())
    else:
        _show(result)
    if result.errors or (strict and (result.warnings or result.suspects)):
        raise typer.Exit(1)


def _show(result: "CheckResult") -> None:
    for problem in result.problems():
        console.show(str(problem))
    for path in result.stray_files:
        console.note(f"warning: {path}: is not a sheet, and was passed over")
    console.show(
        f"{counted(len(result.files), 'file')}: {counted(len(result.errors), 'error')},"
        f" {counted(len(result.warnings), 'warning')},"
        f" {counted(len(result.suspects), 'suspect line')}"
    )
