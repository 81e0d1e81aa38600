"""The picture to check a scan by: its lines over the faded sheet, coloured by their state."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from pipelines.contours.scan.label.labelling import State
from pipelines.contours.scan.sheet import Scan
from terrain_io.exchange.images import read_image
from terrain_io.support.errors import StrPath, UsageError
from terrain_io.support.paths import PICTURE_SUFFIXES
from terrain_io.support.writer import replacing

# Told apart with any kind of colour blindness.
STATE_COLOURS = {
    State.GIVEN: "#0047c2",
    State.INFERRED: "#009e73",
    State.UNDECIDED: "#e69f00",
    State.CONFLICT: "#d0006f",
}

_LONGEST_SIDE_PX = 4200
_MARKS = 10  # of each kind


def check_overlay_name(path: StrPath) -> None:
    if Path(path).suffix.lower() not in PICTURE_SUFFIXES:
        raise UsageError("is not a name for a picture", "End it in .png or .jpg.", path=path)


def draw_overlay(scan: Scan, path: StrPath, *, overwrite: bool = False) -> None:
    """Draw the lines. Numbered rings mark the best next clicks, squares the gravest conflicts."""
    check_overlay_name(path)
    sheet = Image.fromarray(read_image(scan.files.image)).convert("L")
    scale = min(1, _LONGEST_SIDE_PX / max(sheet.size))
    sheet = sheet.resize((round(sheet.width * scale) or 1, round(sheet.height * scale) or 1))
    text_px = max(12, sheet.width // 90)
    picture = Image.new("RGB", (sheet.width, sheet.height + 2 * text_px), "white")
    picture.paste(sheet.point(lambda grey: 170 + grey // 3))
    pen = ImageDraw.Draw(picture)
    pen.font = ImageFont.load_default(text_px)

    width = max(1, round(scan.network.strokes.width_px * scale))
    for line, state in zip(scan.network.lines, scan.labelling.states, strict=True):
        points = np.concatenate([line[::2], line[-1:]]) * scale - 0.5
        pen.line(points.round().ravel().tolist(), STATE_COLOURS[state], width)
    _mark_conflicts_and_clicks(pen, scan, scale, text_px)

    left = float(text_px)
    for state, colour in STATE_COLOURS.items():
        text = f"{scan.labelling.states.count(state)} {state}    "
        pen.text((left, sheet.height + text_px), text, colour, anchor="lm")
        left += pen.textlength(text)
    with replacing(path, overwrite=overwrite) as temporary:
        picture.save(temporary, compress_level=3, quality=90)


def _mark_conflicts_and_clicks(
    pen: ImageDraw.ImageDraw, scan: Scan, scale: float, size: int
) -> None:
    thickness = max(2, size // 8)
    for conflict in scan.labelling.conflicts[:_MARKS]:
        x, y = np.multiply(conflict.place, scale)
        box = (x - size / 2, y - size / 2, x + size / 2, y + size / 2)
        pen.rectangle(box, outline=STATE_COLOURS[State.CONFLICT], width=thickness)
    for rank, suggestion in enumerate(scan.labelling.suggestions[:_MARKS], 1):
        x, y = np.multiply(suggestion.place, scale)
        pen.circle((x, y), size / 2, outline="black", width=thickness)
        pen.text(
            (x + 0.7 * size, y),
            str(rank),
            "black",
            anchor="lm",
            stroke_width=2,
            stroke_fill="white",
        )
