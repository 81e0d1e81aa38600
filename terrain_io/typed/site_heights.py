"""Which columns give an antenna's height, and which the ground's under it."""

from collections.abc import Sequence

from terrain_io.typed.site_headings import Heading

HEIGHT_ROLES = {
    "height": "antenna's height above the ground",
    "elevation": "site's ground height above sea level",
    "amsl": "antenna's height above sea level",
}

_SEA_LEVEL = {"amsl", "asl", "msl"}
_OF_THE_GROUND = {"ground", "terrain", "site"}


def height_role(heading: Heading) -> str:
    """Find the key of HEIGHT_ROLES that a heading names; "" if none, or if it cannot be told."""
    if heading.quantity != "ground":
        return "height" if heading.quantity == "height" else ""
    words = set(heading.words)
    if words & {"ground", "terrain"}:
        return "elevation"
    if heading.support == "antenna":  # with no unit or sea level, its "elevation" may be its tilt
        return "amsl" if heading.unit or words & _SEA_LEVEL else ""
    if heading.support:  # a tower's top, or its foot
        return ""
    is_of_ground = words & {"site", "elevation", "elev", "ele", "altitude", "alt", "asl"}
    return "elevation" if is_of_ground else "amsl"


def is_plain(role: str, heading: Heading) -> bool:
    """Tell whether a heading can have no other meaning than its role."""
    words = set(heading.words)
    if role == "elevation":
        return bool(words & _OF_THE_GROUND)
    if role == "amsl":
        return heading.support == "antenna" and bool(words & _SEA_LEVEL)
    return heading.support != "mast" and "site" not in words and not is_unnamed(heading)


def is_unnamed(heading: Heading) -> bool:
    """Tell whether it is just "Antenna" or "Tower", which may as well be a model or a number."""
    return bool(heading.support) and not heading.unit and len(heading.words) == 1


def with_role(role: str, headings: Sequence[Heading]) -> list[Heading]:
    """Find the headings of a role. Beside an azimuth, a mere "elevation" is an angle."""
    has_azimuth = any(word.startswith("az") for heading in headings for word in heading.words)

    def is_angle(heading: Heading) -> bool:
        is_length = heading.unit or set(heading.words) & (_OF_THE_GROUND | _SEA_LEVEL)
        return has_azimuth and role == "elevation" and not is_length

    return [each for each in headings if height_role(each) == role and not is_angle(each)]
