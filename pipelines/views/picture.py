"""`Page`, on which every picture is laid out, and `Picture`, the result that a user saves."""

import math
import shlex
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import BinaryIO

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Affine2D, Bbox, BboxTransformTo, ScaledTranslation

from pipelines.runtime.arguments import check_within
from pipelines.views.charts import save_chart
from terrain_io.support.errors import StrPath, UsageError
from terrain_io.support.findings import Finding, WithWarnings
from terrain_io.terrain import Terrain

INK, FAINT_INK = "#22262b", "#5f6770"
LABEL_PT = 8
METRES_PER_INCH = 0.0254
HALO = [withStroke(linewidth=2.2, foreground="white")]

_MAX_PIXELS = 30_000_000
_LEFT_MARGIN_IN, _BOTTOM_MARGIN_IN, _TEXT_MARGIN_IN = 0.9, 0.65, 0.25
_LEGEND_WIDTH_IN, _MIN_PAGE_WIDTH_IN = 1.75, 7.5
_COMMAND_PT, _LINE_HEIGHT_IN = 7, 0.16
# Text is wrapped by the width of a character as a share of its size, in each of the two fonts.
_CAPTION_CHARACTER_EM, _COMMAND_CHARACTER_EM = 0.56, 0.602
_POINTS_PER_INCH = 72


@dataclass(frozen=True)
class Picture(WithWarnings):
    """A finished drawing, as returned by `draw_map` and the other ``draw_`` functions.

    Attributes
    ----------
    figure : matplotlib.figure.Figure
        The figure, which you may add to or embed.
    command : str
        The `terrain view` command that draws the same picture, once an output is added to it.
    warnings : sequence of str
        The text of each of the `findings`.
    findings : sequence of Finding
        The warnings about anything that is missing from the picture, or was assumed for it.

    Examples
    --------
    >>> picture = draw_map("sample/db", Area(centre="49.3,-123.1", size_km=20), dpi=60)
    >>> picture.command
    'terrain view map sample/db --centre 49.3,-123.1 --size-km 20x20 ...'
    """

    figure: Figure
    command: str
    warnings: Sequence[str] = ()
    findings: Sequence[Finding] = ()

    def save(
        self, output: StrPath | BinaryIO, *, format: str | None = None, overwrite: bool = False
    ) -> None:
        """Write the picture as PNG, SVG or PDF, with its `command` in the metadata.

        Parameters
        ----------
        output : path or binary file object
            Where to write it.
        format : {"png", "svg", "pdf"}, optional
            The file format. By default, it follows the suffix of a path, and is PNG for a file
            object.
        overwrite : bool, default False
            Whether to replace a file that already exists.

        Raises
        ------
        UsageError
            If the format is not known.
        OutputError
            If the file exists and `overwrite` is false, or if it cannot be written.
        """
        save_chart(self.figure, output, format, overwrite, self.command)


def check_dpi(dpi: int) -> None:
    check_within("the dots per inch", dpi, 40, 400)


def redraw_command(view: str, terrain: Terrain, options: Mapping[str, object]) -> list[str]:
    """Write the command that draws a picture again, as pieces that a line break must not split.

    An option whose value is a list is repeated, and one whose value is None is left out.
    """
    pieces = [f"terrain view {view}", shlex.quote(str(terrain.path))]
    for name, given in {**terrain.corrections, **options}.items():
        for value in given if isinstance(given, list) else [given]:
            if isinstance(value, bool):
                pieces.append(f"--{name}" if value else f"--no-{name}")
            elif value is not None:
                parts = value if isinstance(value, tuple) else [value]
                words = [f"{each:.10g}" if isinstance(each, float) else str(each) for each in parts]
                pieces.append(f"--{name} {shlex.join(words)}")
    return [drawable_text(piece) for piece in pieces]


def round_number(value: float, steps: Sequence[float] = (1, 2, 5)) -> float:
    """Round to one of `steps` times a power of ten, whichever is nearest by ratio."""
    power = 10.0 ** math.floor(math.log10(value))
    nearest = min((*steps, 10), key=lambda step: abs(math.log(step * power / value)))
    return float(f"{nearest * power:.3g}")


class Page:
    """A figure with a heading, one frame of `axes`, and a column for the legend on its right.

    Everything is placed in inches from the top left corner, which the transform `inches` converts.
    The next entry of the legend goes at (`legend_left_in`, `legend_top_in`).
    """

    def __init__(
        self,
        title: str,
        terrain: Terrain,
        *,
        caption: str,
        command: Sequence[str],
        frame_in: tuple[float, float],
        dpi: int,
    ) -> None:
        width_in = max(_LEFT_MARGIN_IN + frame_in[0] + _LEGEND_WIDTH_IN, _MIN_PAGE_WIDTH_IN)
        text_pt = (width_in - 2 * _TEXT_MARGIN_IN) * _POINTS_PER_INCH
        caption_lines = textwrap.wrap(caption, int(text_pt / (LABEL_PT * _CAPTION_CHARACTER_EM)))
        # Font hinting rounds the width of a character to whole pixels.
        letter_px = math.ceil(_COMMAND_PT * _COMMAND_CHARACTER_EM * dpi / _POINTS_PER_INCH)
        command_lines = _wrap_pieces(command, int(text_pt * dpi / _POINTS_PER_INCH / letter_px))
        heading_in = 0.85 + _LINE_HEIGHT_IN * (len(caption_lines) + len(command_lines))
        height_in = heading_in + frame_in[1] + _BOTTOM_MARGIN_IN
        if width_in * height_in * dpi**2 > _MAX_PIXELS:
            raise UsageError(
                f"the picture would be {width_in * dpi:.0f} by {height_in * dpi:.0f} pixels",
                "Ask for fewer dots per inch, a smaller window or a smaller scale.",
            )
        self.figure = Figure((width_in, height_in), dpi, facecolor="white")
        top_left = ScaledTranslation(0, 1, BboxTransformTo(self.figure.bbox))
        self.inches = Affine2D().scale(1, -1) + self.figure.dpi_scale_trans + top_left
        self._boxes_in: dict[Axes, Bbox] = {}
        self._command, self._terrain = " ".join(command), terrain
        name = textwrap.shorten(drawable_text(terrain.path.absolute().name), 45) or "terrain"
        self.write(_TEXT_MARGIN_IN, 0.2, f"{title} of {name}", size=13, weight="bold")
        self.write(_TEXT_MARGIN_IN, 0.48, "\n".join(caption_lines), linespacing=1.4)
        self.write(
            _TEXT_MARGIN_IN,
            0.52 + _LINE_HEIGHT_IN * len(caption_lines),
            "\n".join(command_lines),
            size=_COMMAND_PT,
            family="monospace",
            color=FAINT_INK,
            linespacing=1.5,
        )
        self.axes = self.add_axes(_LEFT_MARGIN_IN, heading_in, *frame_in)
        self.legend_left_in, self.legend_top_in = _LEFT_MARGIN_IN + frame_in[0] + 0.3, heading_in

    def add_axes(self, left_in: float, top_in: float, width_in: float, height_in: float) -> Axes:
        """Add axes at a position that takes effect in `finish`, when the page's height is known."""
        axes = self.figure.add_axes((0, 0, 1, 1))
        axes.tick_params(labelsize=LABEL_PT, colors=INK, length=3, width=0.6)
        axes.spines[:].set(color=INK, linewidth=0.6)
        self._boxes_in[axes] = Bbox.from_bounds(left_in, top_in + height_in, width_in, -height_in)
        return axes

    def write(self, left_in: float, top_in: float, text: str, **style: object) -> None:
        """Write plain text, whose top left corner is by default at the given position."""
        label = self.figure.text(left_in, top_in, text, parse_math=False, transform=self.inches)
        label.update({"size": LABEL_PT, "color": INK, "va": "top", **style})

    def finish(self, warnings: Sequence[Finding] = ()) -> Picture:
        """Lengthen the page if the legend needs it, place all the axes, and return the picture."""
        self.figure.set_figheight(max(self.figure.get_figheight(), self.legend_top_in))
        for axes, box_in in self._boxes_in.items():
            axes.set_position(box_in.transformed(self.inches - self.figure.transFigure))
        return Picture(self.figure, self._command, findings=[*self._terrain.findings, *warnings])


def _wrap_pieces(pieces: Sequence[str], width: int) -> list[str]:
    lines = [""]
    for piece in pieces:
        if len(lines[-1]) + len(piece) < width:
            lines[-1] = f"{lines[-1]} {piece}".lstrip()
        else:
            lines += [piece[start : start + width] for start in range(0, len(piece), width)]
    return lines


def drawable_text(text: str) -> str:
    """Replace each character that a font cannot draw, even a line break, with a question mark."""
    return "".join(each if each.isprintable() else "?" for each in text)
