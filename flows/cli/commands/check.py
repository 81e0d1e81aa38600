"""The `terrain check` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from flows.cli import console, options
from terrain_io.support.wording import counted

if TYPE_CHECKING:
    from pipelines.handscaled.check import CheckResult


def command(
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE_OR_FOLDER...",
            help="NS-line files and their X (surface) files, or folders of them.",
        ),
    ],
    catalogue: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="The catalogue that gives the numbers of sheets whose files go by name."
            " [default: a MAPSN, MAPSA or MAPSM file beside them]",
        ),
    ] = None,
    sheet: Annotated[
        str | None,
        typer.Option(
            metavar="NUMBER",
            help="The NTS sheet number, such as 41H-13, of a file whose name does not give it.",
        ),
    ] = None,
    unit: Annotated[
        Literal["ft", "m"],
        typer.Option(
            case_sensitive=False,
            help="The unit of the heights, in a sheet whose title states none.",
        ),
    ] = "ft",
    datum: Annotated[
        options.DatumName,
        typer.Option(case_sensitive=False, help="The horizontal datum of the maps."),
    ] = "NAD27",
    strict: Annotated[
        bool,
        typer.Option("--strict", help="Exit with status 1 for warnings and suspect lines too."),
    ] = False,
    as_json: options.JsonOption = False,
    workers: options.WorkersOption = None,
) -> None:
    """List every problem in hand-scaled sheets.

    Each sheet is also compared with its neighbours, among the given files or in its own folder.
    The exit status is 1 if there is an error.

    \b
    Example:
      terrain check sample/sheets
    """
    from pipelines.handscaled.check import check_sheets

    with console.workers_with_bar(workers) as pool:
        result = check_sheets(
            paths, catalogue=catalogue, sheet=sheet, unit=unit, datum=datum, workers=pool
        )
    if as_json:
        console.show_json(result.as_json())
    else:
        _show_problems(result)
    if result.errors or (strict and (result.warnings or result.suspects)):
        raise typer.Exit(1)


def _show_problems(result: "CheckResult") -> None:
    for problem in result.problems():
        console.show(str(problem))
    for path in result.stray_files:
        console.note(f"warning: {path}: is not a sheet, and was passed over")
    console.show(
        f"{counted(len(result.files), 'file')}: {counted(len(result.errors), 'error')},"
        f" {counted(len(result.warnings), 'warning')},"
        f" {counted(len(result.suspects), 'suspect line')}"
    )
