"""What the figures share: the charts' heading, the compass, and the way out to a file."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, TypeAlias

from terrain_io.support.errors import StrPath, UsageError
from terrain_io.support.writer import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ChartFile: TypeAlias = StrPath | BinaryIO

COMPASS_POINTS = "N", "NE", "E", "SE", "S", "SW", "W", "NW"

_FORMATS = "png", "svg", "pdf"
_DOTS_PER_INCH = 140


def chart_format(target: ChartFile, form: str | None = None) -> str:
    """Choose the format: as given; else by a path's suffix; else PNG."""
    is_path = isinstance(target, str | PathLike)
    form = form or (Path(str(target)).suffix[1:].lower() if is_path else "png")
    if form not in _FORMATS:
        raise UsageError(f"cannot draw a {form!r} file", "End its name with .png, .svg or .pdf.")
    return form


def new_chart(headlines: Iterable[tuple[str, str]], height_in: float) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, height_in), dpi=_DOTS_PER_INCH, layout="constrained")
    heading = "\n".join(f"{label[0].upper()}{label[1:]}: {text}" for label, text in headlines)
    figure.suptitle(heading, x=0.01, ha="left", size=10, linespacing=1.4, parse_math=False)
    return figure


def save_chart(
    figure: "Figure", target: ChartFile, form: str | None, overwrite: bool, description: str = ""
) -> None:
    form = chart_format(target, form)
    options: dict[str, Any] = {"format": form, "dpi": "figure"}
    if description:
        options["metadata"] = {"Subject" if form == "pdf" else "Description": description}
    if form == "png":
        options["pil_kwargs"] = {"compress_level": 3}  # twice as quick as the usual 6
    if isinstance(target, str | PathLike):
        with replacing(target, overwrite=overwrite) as temporary:
            figure.savefig(temporary, **options)
    else:
        figure.savefig(target, **options)
