"""The options that choose a part of a terrain."""

from typing import Annotated

import typer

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
