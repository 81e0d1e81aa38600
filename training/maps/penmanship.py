"""Figures as a draughtsman or an engraver makes them, in strokes of one width."""

import numpy as np
from scipy.interpolate import make_interp_spline

from terrain_io.support.arrays import Floats
from training.maps.dice import Dice

# Each figure has forms, a form has strokes parted by commas, and a stroke runs smoothly through
# points. A point is two digits: across, from 0 to 6, and up, from 0 to 9.
_FORMS = {
    "0": ["39 18 05 11 30 51 64 58 39", "39 17 04 12 30 52 65 57 39"],
    "1": ["39 30", "17 39,39 30", "18 39,39 30,10 50"],
    "2": ["07 18 39 58 56 23 00,00 60", "17 39 57 45 12 00,00 21 40 61"],
    "3": ["08 39 57 45 25,25 54 62 30 01", "19 69,69 25,25 55 62 30 01"],
    "4": ["40 49,49 03,03 63", "29 03,03 63,56 50"],
    "5": ["69 19,19 05,05 36 64 51 30 01", "69 48 29,29 15,15 45 63 30 01"],
    "6": ["58 39 17 03 11 30 62 55 35 03", "49 15 02 30 62 45 14"],
    "7": ["09 69,69 20", "07 09,09 69,69 34 20"],
    "8": ["35 17 39 57 35 02 30 62 35", "35 16 18 39 58 56 35,35 03 11 30 51 63 35"],
    "9": ["11 30 52 66 58 39 07 14 34 66", "20 54 67 39 07 24 55"],
    ".": ["00 01"],
    ",": ["11 00"],
    "T": ["09 69,39 30"],
}


def can_pen(text: str) -> bool:
    return set(text) <= _FORMS.keys()


def pen_strokes(character: str, hand: int) -> list[Floats]:
    """Give a character's strokes, one unit high. A `hand` always makes it in the same way."""
    dice, strokes = Dice(hand, ord(character)), []
    errors = dice.rng.normal(0, 0.2, (7, 10, 2))
    for stroke in dice.pick(_FORMS[character]).split(","):
        nodes = np.array([[int(digit) for digit in point] for point in stroke.split()])
        points = (nodes + errors[tuple(nodes.T)]) / 9
        curve = make_interp_spline(np.arange(len(points)), points, min(2, len(points) - 1))
        strokes.append(curve(np.linspace(0, len(points) - 1, 4 * len(points))))
    return strokes
