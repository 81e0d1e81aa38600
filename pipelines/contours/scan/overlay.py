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

# These can be told apart with any kind of colour blindness.
STATE_COLOURS = {
    State.GIVEN: "#0047c2",
    State.INFERRED: "#009e73",
    State.UNDECIDED: "#e69f00",
    State.CONFLICT: "#d0006f",
}

_LONGEST_SIDE_PX = 4200
_WATER, _VOID, _NUMBER = "#2a7fff", "#505050", "#7b2cbf"
_TINT_OPACITY = 90  # Water and void ground are tinted by this many 255ths.
_MOST_MARKS = 10  # Only this many conflicts, and this many suggested clicks, are marked.


def check_overlay_name(path: StrPath) -> None:
    if Path(path).suffix.lower() not in PICTURE_SUFFIXES:
        raise UsageError("is not a name for a picture", "End it in .png or .jpg.", path=path)


def draw_overlay(scan: Scan, path: StrPath, *, overwrite: bool = False) -> None:
    """Draw the lines. Numbered rings mark the best next clicks, squares the gravest conflicts."""
    check_overlay_name(path)
    sheet = Image.fromarray(read_image(scan.files.image)).convert("RGB")
    scale = min(1, _LONGEST_SIDE_PX / max(sheet.size))
    sheet = sheet.resize((round(sheet.width * scale) or 1, round(sheet.height * scale) or 1))
    text_px = max(12, sheet.width // 90)
    picture = Image.new("RGB", (sheet.width, sheet.height + 4 * text_px), "white")
    picture.paste(sheet.point(lambda shade: 128 + shade // 2))
    _shade_ground(picture, scan, scale)
    pen = ImageDraw.Draw(picture)
    pen.font = ImageFont.load_default(text_px)

    width = max(1, round(scan.network.strokes.width_px * scale))
    for line, state in zip(scan.network.lines, scan.checked.states, strict=True):
        points = np.concatenate([line[::2], line[-1:]]) * scale - 0.5
        pen.line(points.round().ravel().tolist(), STATE_COLOURS[state], width)
    _mark_conflicts_and_clicks(pen, scan, scale, text_px)

    _mark_numbers(pen, scan, scale, text_px)
    _name_ink_and_quality(pen, scan, (text_px, sheet.height + 2.6 * text_px))

    left = float(text_px)
    for state, colour in STATE_COLOURS.items():
        text = f"{scan.checked.states.count(state)} {state}    "
        pen.text((left, sheet.height + text_px), text, colour, anchor="lm")
        left += pen.textlength(text)
    with replacing(path, overwrite=overwrite) as temporary:
        picture.save(temporary, compress_level=3, quality=90)


def _mark_conflicts_and_clicks(
    pen: ImageDraw.ImageDraw, scan: Scan, scale: float, size: int
) -> None:
    thickness = max(2, size // 8)
    for conflict in scan.labelling.conflicts[:_MOST_MARKS]:
        x, y = np.multiply(conflict.place, scale)
        box = (x - size / 2, y - size / 2, x + size / 2, y + size / 2)
        pen.rectangle(box, outline=STATE_COLOURS[State.CONFLICT], width=thickness)
    for rank, suggestion in enumerate(scan.labelling.suggestions[:_MOST_MARKS], 1):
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


def _shade_ground(picture: Image.Image, scan: Scan, scale: float) -> None:
    if not (scan.ground and scan.quality):
        return
    shores, is_void = scan.ground.shores, scan.quality.is_void & scan.ground.is_land
    tints = (
        (shores.mesh, shores.is_sea | (shores.bodies > 0), _WATER),
        (scan.ground.mesh, is_void, _VOID),
    )
    for mesh, is_tinted, colour in tints:
        size = [max(1, round(count * mesh.step_px * scale)) for count in mesh.shape[::-1]]
        mask = Image.fromarray(is_tinted.astype(np.uint8) * _TINT_OPACITY).resize(
            size, Image.Resampling.NEAREST
        )
        left, top = (round((side - mesh.step_px / 2) * scale) for side in mesh.origin)
        picture.paste(colour, (left, top), mask)


def _mark_numbers(pen: ImageDraw.ImageDraw, scan: Scan, scale: float, size: int) -> None:
    font = ImageFont.load_default(max(10, size // 2))
    for number in scan.numbers:
        place = number.place[0] * scale, (number.place[1] - number.size_px) * scale
        pen.text(
            place, f"{number.value:g}", _NUMBER, font, "mb", stroke_width=2, stroke_fill="white"
        )


def _name_ink_and_quality(pen: ImageDraw.ImageDraw, scan: Scan, place: tuple[float, float]) -> None:
    parts = [(f"{ink.name} ink    ", ink.colour) for ink in scan.network.strokes.inks[:1]]
    if quality := scan.quality:
        parts.append((f"{quality.verdict}, about {quality.expected_error_m:.0f} m    ", "black"))
    left, row = place
    for text, colour in [*parts, ("read    ", _NUMBER), ("water    ", _WATER), ("void", _VOID)]:
        pen.text((left, row), text, colour, anchor="lm")
        left += pen.textlength(text)
