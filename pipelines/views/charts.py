"""Create and save the matplotlib figures that charts and pictures are drawn on."""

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
_CHART_DPI = 140
_CHART_WIDTH_IN = 11
# Level 3 is twice as quick as the default of 6.
_PNG_COMPRESSION_LEVEL = 3


def chart_format(target: ChartFile, form: str | None = None) -> str:
    """Return `form` if it is given, or else the suffix of a path, or else "png"."""
    is_path = isinstance(target, str | PathLike)
    form = form or (Path(str(target)).suffix[1:].lower() if is_path else "png")
    if form not in _FORMATS:
        raise UsageError(f"cannot draw a {form!r} file", "End its name with .png, .svg or .pdf.")
    return form


def new_chart(headlines: Iterable[tuple[str, str]], height_in: float) -> "Figure":
    """Create an empty figure with one line of heading for each (label, text) pair."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(_CHART_WIDTH_IN, height_in), dpi=_CHART_DPI, layout="constrained")
    heading = "\n".join(f"{label[0].upper()}{label[1:]}: {text}" for label, text in headlines)
    figure.suptitle(heading, x=0.01, ha="left", size=10, linespacing=1.4, parse_math=False)
    return figure


def save_chart(
    figure: "Figure", target: ChartFile, form: str | None, overwrite: bool, description: str = ""
) -> None:
    """Save a figure to a path or an open file, with any `description` in its metadata."""
    form = chart_format(target, form)
    options: dict[str, Any] = {"format": form, "dpi": "figure"}
    if description:
        options["metadata"] = {"Subject" if form == "pdf" else "Description": description}
    if form == "png":
        options["pil_kwargs"] = {"compress_level": _PNG_COMPRESSION_LEVEL}
    if isinstance(target, str | PathLike):
        with replacing(target, overwrite=overwrite) as temporary:
            figure.savefig(temporary, **options)
    else:
        figure.savefig(target, **options)
