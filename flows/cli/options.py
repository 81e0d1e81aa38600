"""Arguments and options that several commands share; some choose a part of a terrain."""

from pathlib import Path
from typing import Annotated

import typer

DatabaseArgument = Annotated[
    Path, typer.Argument(metavar="DB", help="A data base's folder, file or URL. DB@3 is a release.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace an existing output.")]
WorkersOption = Annotated[
    int | None,
    typer.Option(min=1, max=1024, metavar="N", help="Use N cores. [default: one a core]"),
]
PrefectOption = Annotated[bool, typer.Option("--prefect", help="Run it as a Prefect flow.")]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on this dask.distributed cluster.")
]
AtOption = Annotated[
    str | None,
    typer.Option("--at", metavar="PLACE", help="Such as 45.955,-78.073 or '18 445.2 5030.2'."),
]
CentreOption = Annotated[
    str | None,
    typer.Option("--centre", "--center", metavar="PLACE", help="The middle of a window."),
]
CornerOption = Annotated[
    str | None, typer.Option("--corner", metavar="PLACE", help="A window's south-west corner.")
]
SizeOption = Annotated[
    str | None,
    typer.Option(
        "--size-km", metavar="KM", help="The window's size: 40, or 40x30. [default: 200 posts]"
    ),
]
BoundsOption = Annotated[
    str | None, typer.Option("--bounds", metavar="W,S,E,N", help="A window in WGS84 degrees.")
]
