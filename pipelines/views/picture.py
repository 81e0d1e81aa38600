"""A finished picture, and the page that every view is laid out on."""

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
_LEFT_IN, _KEY_IN, _BOTTOM_IN, _EDGE_IN, _LEAST_WIDTH_IN = 0.9, 1.75, 0.65, 0.25, 7.5
_COMMAND_PT, _LINE_IN = 7, 0.16


@dataclass(frozen=True)
class Picture(WithWarnings):
    """A drawing that is ready to save.

    `figure` is matplotlib's, to add to or to embed. `command` is the command line that draws it
    again, given an output. `findings` say what is missing or doubtful in it, and `warnings` is
    their text.
    """

    figure: Figure  # matplotlib's, to add to or to embed
    command: str  # draws it again, given an output
    warnings: Sequence[str] = ()
    findings: Sequence[Finding] = ()

    def save(
        self, output: StrPath | BinaryIO, *, format: str | None = None, overwrite: bool = False
    ) -> None:
        """Write PNG, SVG or PDF, by a path's suffix. An open file gets PNG, or `format`."""
        save_chart(self.figure, output, format, overwrite, self.command)


def check_dpi(dpi: int) -> None:
    check_within("the dots an inch", dpi, 40, 400)


def redraw_command(view: str, terrain: Terrain, options: Mapping[str, object]) -> list[str]:
    """Write the command in pieces not to be split. A list repeats its option; None omits it."""
    pieces = [f"terrain view {view}", shlex.quote(str(terrain.path))]
    for name, given in {**terrain.corrections, **options}.items():
        for value in given if isinstance(given, list) else [given]:
            if isinstance(value, bool):
                pieces.append(f"--{name}" if value else f"--no-{name}")
            elif value is not None:
                parts = value if isinstance(value, tuple) else [value]
                words = [f"{each:.10g}" if isinstance(each, float) else str(each) for each in parts]
                pieces.append(f"--{name} {shlex.join(words)}")
    return [printable(piece) for piece in pieces]


def round_number(value: float, steps: Sequence[float] = (1, 2, 5)) -> float:
    """Round to the nearest by ratio of the steps, times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    nearest = min((*steps, 10), key=lambda step: abs(math.log(step * power / value)))
    return float(f"{nearest * power:.3g}")


class Page:
    """A heading, one frame, and a key on its right, placed in inches from the top left corner."""

    def __init__(
        self,
        title: str,
        terrain: Terrain,
        caption: str,
        command: Sequence[str],
        frame_in: tuple[float, float],
        dpi: int,
    ) -> None:
        width_in = max(_LEFT_IN + frame_in[0] + _KEY_IN, _LEAST_WIDTH_IN)
        text_pt = (width_in - 2 * _EDGE_IN) * 72
        captions = textwrap.wrap(caption, int(text_pt / (LABEL_PT * 0.56)))
        letter_px = math.ceil(_COMMAND_PT * 0.602 * dpi / 72)  # hinting rounds it to whole pixels
        commands = _wrap_pieces(command, int(text_pt * dpi / 72 / letter_px))
        heading_in = 0.85 + _LINE_IN * (len(captions) + len(commands))
        height_in = heading_in + frame_in[1] + _BOTTOM_IN
        if width_in * height_in * dpi**2 > _MAX_PIXELS:
            raise UsageError(
                f"the picture would be {width_in * dpi:.0f} by {height_in * dpi:.0f} pixels",
                "Ask for fewer dots an inch, a smaller window or a smaller scale.",
            )
        self.figure = Figure((width_in, height_in), dpi, facecolor="white")
        top_left = ScaledTranslation(0, 1, BboxTransformTo(self.figure.bbox))
        self.inches = Affine2D().scale(1, -1) + self.figure.dpi_scale_trans + top_left
        self._boxes_in: dict[Axes, Bbox] = {}
        self._command, self._terrain = " ".join(command), terrain
        name = textwrap.shorten(printable(terrain.path.absolute().name), 45) or "terrain"
        self.write(_EDGE_IN, 0.2, f"{title} of {name}", size=13, weight="bold")
        self.write(_EDGE_IN, 0.48, "\n".join(captions), linespacing=1.4)
        self.write(
            _EDGE_IN,
            0.52 + _LINE_IN * len(captions),
            "\n".join(commands),
            size=_COMMAND_PT,
            family="monospace",
            color=FAINT_INK,
            linespacing=1.5,
        )
        self.axes = self.add_axes(_LEFT_IN, heading_in, *frame_in)
        self.key_left_in, self.key_top_in = _LEFT_IN + frame_in[0] + 0.3, heading_in

    def add_axes(self, left_in: float, top_in: float, width_in: float, height_in: float) -> Axes:
        axes = self.figure.add_axes((0, 0, 1, 1))
        axes.tick_params(labelsize=LABEL_PT, colors=INK, length=3, width=0.6)
        axes.spines[:].set(color=INK, linewidth=0.6)
        self._boxes_in[axes] = Bbox.from_bounds(left_in, top_in + height_in, width_in, -height_in)
        return axes

    def write(self, left_in: float, top_in: float, text: str, **style: object) -> None:
        label = self.figure.text(left_in, top_in, text, parse_math=False, transform=self.inches)
        label.update({"size": LABEL_PT, "color": INK, "va": "top", **style})

    def finish(self, warnings: Sequence[Finding] = ()) -> Picture:
        """Lengthen the page if the key needs it; only then can the axes be placed."""
        self.figure.set_figheight(max(self.figure.get_figheight(), self.key_top_in))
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


def printable(text: str) -> str:
    return "".join(each if each.isprintable() else "?" for each in text)
