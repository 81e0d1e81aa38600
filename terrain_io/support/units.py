"""Units of height."""

from terrain_io.support.errors import UsageError

FOOT_M = 0.3048
US_SURVEY_FOOT_M = 1200 / 3937

_METRES_PER_UNIT = {
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0),
    **dict.fromkeys(("ft", "foot", "feet", "international foot"), FOOT_M),
    **dict.fromkeys(
        ("us survey foot", "us survey feet", "foot us", "ftus", "us ft"), US_SURVEY_FOOT_M
    ),
    **dict.fromkeys(("dm", "decimetre", "decimetres", "decimeter", "decimeters"), 0.1),
    **dict.fromkeys(("cm", "centimetre", "centimetres", "centimeter", "centimeters"), 0.01),
    **dict.fromkeys(("mm", "millimetre", "millimetres", "millimeter", "millimeters"), 0.001),
    **dict.fromkeys(("km", "kilometre", "kilometres", "kilometer", "kilometers"), 1000.0),
}


def metres_per(unit: str) -> float | None:
    """Return the length of a named unit, or None if the name is not one of length."""
    return _METRES_PER_UNIT.get(unit.strip().lower().replace("_", " ").replace("-", " "))


def height_unit_m(unit: str) -> float:
    """Find the length of a unit that a user gave, which must be one of length."""
    if (length_m := metres_per(unit)) is None:
        raise UsageError(f"{unit[:20]!r} is not a unit of height", "Use m or ft.")
    return length_m
