"""Tell apart the three heights that a site table may give, from their headings.

A heading whose quantity is "height" has the role "height". One whose quantity is "altitude" has
the role "elevation" if it is the ground's, and "amsl" if it is the antenna's.
"""

from collections.abc import Sequence

from terrain_io.typed.site_headings import Heading

# Each role is listed with the words that describe it in a warning.
HEIGHT_ROLES = {
    "height": "antenna's height above the ground",
    "elevation": "site's ground height above sea level",
    "amsl": "antenna's height above sea level",
}
SEA_LEVEL_ROLES = ("elevation", "amsl")

_SEA_LEVEL_WORDS = {"amsl", "asl", "msl"}
_GROUND_WORDS = {"ground", "terrain", "site"}


def _height_role(heading: Heading) -> str:
    """Find the key of `HEIGHT_ROLES` that a heading names, or "" if it names none for sure."""
    if heading.quantity == "height":
        return "height"
    if heading.quantity != "altitude":
        return ""
    words = set(heading.words)
    if words & {"ground", "terrain"}:
        return "elevation"
    # An antenna's "elevation", with no unit and no word of sea level, may be its tilt.
    if heading.structure == "antenna":
        return "amsl" if heading.unit or words & _SEA_LEVEL_WORDS else ""
    # A mast's height above sea level may be that of its top or of its foot.
    if heading.structure:
        return ""
    is_of_ground = words & {"site", "elevation", "elev", "ele", "altitude", "alt", "asl"}
    return "elevation" if is_of_ground else "amsl"


def is_explicit(role: str, heading: Heading) -> bool:
    """Tell whether a heading can mean nothing but this role, so that it needs no warning."""
    words = set(heading.words)
    if role == "elevation":
        return bool(words & _GROUND_WORDS)
    if role == "amsl":
        return heading.structure == "antenna" and bool(words & _SEA_LEVEL_WORDS)
    return heading.structure != "mast" and "site" not in words and not is_bare_structure(heading)


def is_bare_structure(heading: Heading) -> bool:
    """Tell whether a heading is just "Antenna" or "Tower", which may hold a model or a number."""
    return bool(heading.structure) and not heading.unit and len(heading.words) == 1


def headings_with_role(role: str, headings: Sequence[Heading]) -> list[Heading]:
    """Find the headings that have a role. Beside an azimuth, a bare "elevation" is an angle."""
    found = [each for each in headings if _height_role(each) == role]
    has_azimuth = any(word.startswith("az") for each in headings for word in each.words)
    if role != "elevation" or not has_azimuth:
        return found
    length_words = _GROUND_WORDS | _SEA_LEVEL_WORDS
    return [each for each in found if each.unit or length_words.intersection(each.words)]
