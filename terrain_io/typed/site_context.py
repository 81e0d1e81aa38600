"""Parse a whole header, in which some headings take their meaning from those beside them.

In "Lat,Min,Sec,N/S", only its place after "Lat" shows that "Min" holds minutes of latitude.
"""

from collections import defaultdict
from dataclasses import replace

from terrain_io.typed.site_headings import ANGLE_PARTS, ANGLES, Heading, parse_heading
from terrain_io.typed.site_positions import POSITION_QUANTITIES

ENDS = ("tx", "rx")
# Our output gives this prefix to the input's columns whose names clash with its own. Such a column
# is never read, so that the output reads back as the same places.
INPUT_PREFIX = "input_"

_ANGLE_BY_HEMISPHERES = {"NS": "lat", "EW": "lon", "EO": "lon"}


def parse_header(header: list[str]) -> list[Heading]:
    """Parse every heading, and then settle from left to right those that depend on another."""
    headings = [parse_heading(index, text) for index, text in enumerate(header)]
    headings = _fill_merged_cells(headings)
    # This keeps each heading as it was parsed, if it is then taken for a part of an angle.
    originals = []
    for index, heading in enumerate(headings):
        previous = headings[max(index - 1, 0)]
        if heading.text.startswith(INPUT_PREFIX):
            heading = parse_heading(index, "")
        elif not heading.quantity and not heading.unknown_words:
            follows_angle = previous.quantity in ANGLES
            if angle := _angle_of_hemispheres(heading):
                heading = _as_part_of(previous, heading) if follows_angle else heading
                heading = replace(heading, quantity=angle, part="hemisphere")
            elif follows_angle and _is_angle_part(heading):
                originals.append(heading)
                heading = _as_part_of(previous, heading)
            elif heading.text.lower().startswith("hem"):
                # A hemisphere that follows no angle is that of a UTM zone.
                heading = replace(heading, quantity="zone")
        headings[index] = _settle_compass_letters(heading, previous, headings)

    # A part counts only if both angles have it. So "lat,lon,direction" has no hemisphere.
    for original in originals:
        part = headings[original.index].part
        quantities_with_part = {each.quantity for each in headings if each.part == part}
        if not quantities_with_part.issuperset(ANGLES):
            headings[original.index] = original
    return headings


def ends_of_repeated_headings(headings: list[Heading]) -> dict[int, str]:
    """Give "tx" to the first of each pair of equal headings, and "rx" to the second, by index."""
    indices_by_heading = defaultdict(list)
    for each in headings:
        if not each.end and each.quantity in (*POSITION_QUANTITIES, "height", "altitude", "datum"):
            indices_by_heading[each.quantity, each.part, each.text].append(each.index)
    pairs = [indices for indices in indices_by_heading.values() if len(indices) == 2]
    return {index: end for pair in pairs for index, end in zip(pair, ENDS, strict=True)}


def _fill_merged_cells(headings: list[Heading]) -> list[Heading]:
    """Take the blank headings of "Latitude,,,Longitude,,," for minutes and seconds.

    The gap between the first two angles shows how many parts each has. Nothing is changed unless
    every angle is followed by that many blanks.
    """
    angles = [each for each in headings if each.quantity in ANGLES]
    if len(angles) < 2:
        return headings
    gap = angles[1].index - angles[0].index - 1
    filled = {
        index: replace(angle, index=index, part=part)
        for angle in angles
        for index, part in enumerate(ANGLE_PARTS[:gap], angle.index + 1)
    }
    blanks = {each.index for each in headings if not each.text}
    if not filled.keys() <= blanks:
        return headings
    return [filled.get(each.index, each) for each in headings]


def _angle_of_hemispheres(heading: Heading) -> str:
    """Return "lat" for a heading like "N/S", "lon" for one like "EW", and otherwise ""."""
    letters = heading.compass if len(heading.compass) == 2 else heading.text.upper()
    return _ANGLE_BY_HEMISPHERES.get(letters, "")


def _is_angle_part(heading: Heading) -> bool:
    return heading.part in ANGLE_PARTS or heading.text.lower() in ("m", "s")


def _as_part_of(angle: Heading, part: Heading) -> Heading:
    """Give a part's heading the quantity, end, datum and other words of its angle's heading."""
    return replace(angle, index=part.index, text=part.text, part=part.part, compass=part.compass)


def _settle_compass_letters(
    heading: Heading, previous: Heading, headings: list[Heading]
) -> Heading:
    """Decide whether compass letters in a heading name a part of an angle."""
    # After the minutes of the same angle, "S" is the seconds and not the south.
    if heading.compass == "S" and heading.quantity == previous.quantity and previous.part == "min":
        return replace(heading, part="sec", compass="")
    # "Lat (N/S)" holds just the hemisphere if some other column holds the latitude.
    column_count = sum(each.quantity == heading.quantity for each in headings)
    if len(heading.compass) == 2 and column_count > 1:
        return replace(heading, part="hemisphere")
    return heading
