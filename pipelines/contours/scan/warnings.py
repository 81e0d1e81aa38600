"""What to warn the user of, as soon as a scan's lines are labelled."""

import math
from collections.abc import Iterator

import numpy as np
import shapely

from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.label.labelling import LEAST_GUIDE_RELIEF, Labelling, State
from pipelines.contours.scan.trace.network import Network
from terrain_io.exchange.height_fields import unit_name
from terrain_io.support.findings import Finding
from terrain_io.support.units import height_unit_m
from terrain_io.typed.clicks import Position, labels_unit

_MOST_LISTED = 5


def describe_place(place: Position) -> str:
    return f"column {place[0]:.0f}, row {place[1]:.0f}"


def length_share(network: Network, labelling: Labelling, *states: State) -> float:
    """Measure the share of the lines' length that is in any of these states."""
    return float(np.average(np.isin(labelling.states, states), weights=network.lines.lengths))


def setting_warnings(
    files: ScanFiles, outline: shapely.Polygon | None, size: tuple[int, int], unit_m: float
) -> Iterator[Finding]:
    """Warn if little of the image was read, or if the labels' heading names another unit."""
    share = outline.area / math.prod(size) if outline else 1
    if share < 0.4 and not files.mask.is_file():
        cause = f"only the {share:.0%} of the image inside the control points was read"
        yield Finding.warning("part-of-image", f"{cause}; give a mask, or --whole-image, for more")
    stated = labels_unit(files.labels)
    if stated and not math.isclose(height_unit_m(stated), unit_m, rel_tol=1e-5):
        cause = f"the labels' heading says {stated}, but they were read in {unit_name(unit_m)}"
        yield Finding.warning("unit-conflict", f"{cause}: check the unit")


def line_warnings(network: Network, labelling: Labelling) -> Iterator[Finding]:
    """Warn of stray clicks, conflicts, undecided lines and a lack of index lines."""
    for join in network.idle_joins:
        cause = f"the join from {describe_place(join.start)} finds no two loose ends"
        yield Finding.warning("stray-click", cause)
    for each in labelling.conflicts[:_MOST_LISTED]:
        yield Finding.warning("contour-conflict", f"at {describe_place(each.place)}, {each.cause}")
    if unlisted := labelling.conflicts[_MOST_LISTED:]:
        yield Finding.warning("contour-conflict", f"there are {len(unlisted)} more conflicts")
    if spots := labelling.spots:
        cause = "clicks on ink that is part of no line are used as spot heights"
        first = describe_place(spots[0].place)
        yield Finding.warning("stray-click", f"{cause}: {len(spots)}, the first at {first}")
    if round(share := length_share(network, labelling, State.UNDECIDED), 3):
        count = labelling.states.count(State.UNDECIDED)
        cause = f"undecided lines are left out: {count}, {share:.1%} of the length"
        where = "".join(
            f"; label {describe_place(s.place)} first" for s in labelling.suggestions[:1]
        )
        yield Finding.warning("undecided-lines", cause + where)
    if network.index_step == 1 and len(network.lines) > 50:
        cause = "no index lines were found, so a miscount can pass; see --index-every"
        yield Finding.warning("no-index-lines", cause)


def guide_warnings(labelling: Labelling, has_printed: bool) -> Iterator[Finding]:
    """Warn if the guide's relief is not the lines', or if the heights rest on the guide alone."""
    relief, states = labelling.guide_relief, labelling.states
    if relief is not None and relief < LEAST_GUIDE_RELIEF:
        cause = "the guide does not follow these lines, so it was not used: label more lines"
        yield Finding.warning("guide-mismatch", cause)
    elif relief is not None and not 0.5 < relief < 1.5:
        cause = f"the guide shows {relief:.2f} times the relief of the lines"
        remedy = "check the interval, its unit and the control points"
        yield Finding.warning("guide-mismatch", f"{cause}: {remedy}")
    if State.INFERRED in states and State.GIVEN not in states and not has_printed:
        cause = "the heights rest on the guide alone, and may all be whole intervals out"
        yield Finding.warning("doubtful-heights", f"{cause}; one label would tie them down")
