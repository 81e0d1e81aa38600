"""The `terrain diff` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli import console, options

if TYPE_CHECKING:
    from pipelines.describe.diff import Difference

_ROW_FORMAT = "{:<5} {:>9} {:>7} {:>7} {:>7} {:>10} {:>11} {:>9}  {}"
_HEADER = "sheet changed mean_m rms_m max_m only_first only_second codes where"


def command(
    first: Annotated[Path, typer.Argument(metavar="DB1", help="A data base, or one of its files.")],
    second: Annotated[
        Path, typer.Argument(metavar="DB2", help="The data base to compare it with.")
    ],
    tolerance: Annotated[
        float,
        typer.Option(
            min=0,
            metavar="M",
            help="Treat heights as equal if they differ by at most this many metres.",
        ),
    ] = 0,
    worst: Annotated[
        int,
        typer.Option(
            min=0, max=10_000, metavar="N", help="The number of largest differences to list."
        ),
    ] = 5,
    as_json: options.JsonOption = False,
    workers: options.WorkersOption = None,
) -> None:
    """Say where and by how much two data bases differ.

    The exit status is 1 if they differ.

    \b
    Example:
      terrain diff old/db sample/db --tolerance 5
    """
    from pipelines.describe.diff import diff

    with console.workers_with_bar(workers) as pool:
        result = diff(first, second, tolerance_m=tolerance, worst=worst, workers=pool)
    console.warn(*result.findings)
    if as_json:
        console.show_json(result.as_json())
    elif result.same:
        within = f" within {tolerance:g} m" if tolerance else ""
        console.show(f"the same{within}: {result.compared:,} heights, and every surface code")
    else:
        _show_differences(result)
    if not result.same:
        raise typer.Exit(1)


def _show_differences(result: "Difference") -> None:
    console.show(_ROW_FORMAT.format(*_HEADER.split()))
    for each in result.sheets:
        sizes = f"{each.mean_m:+.1f}", f"{each.rms_m:.1f}", f"{each.largest_m:.0f}"
        counts = (f"{n:,}" for n in (each.only_in_first, each.only_in_second, each.codes_changed))
        console.show(
            _ROW_FORMAT.format(each.sheet, f"{each.changed:,}", *sizes, *counts, each.bounds)
        )
    for node in result.worst:
        console.show(
            f"{node.second_m - node.first_m:+.0f} m at {node.lat:.5f},{node.lon:.5f}"
            f" (UTM {node.zone} {node.easting_m / 1000:.1f} {node.northing_m / 1000:.1f}):"
            f" {node.first_m:.0f} m, then {node.second_m:.0f} m"
        )
    console.show(
        "{changed:,} of {compared:,} heights differ; {only_in_first:,} are only in the first and"
        " {only_in_second:,} only in the second; {codes_changed:,} surface codes differ".format(
            compared=result.compared, **result.totals()
        )
    )
