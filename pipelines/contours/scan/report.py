"""What to tell the user about a scan."""

import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from pipelines.contours.scan.label.labelling import LEAST_GUIDE_RELIEF, Labelling, State
from pipelines.contours.scan.sheet import Scan, describe
from terrain_io.exchange.height_fields import unit_name
from terrain_io.support.units import height_unit_m
from terrain_io.typed.clicks import labels_unit

_LISTED = 5
_MANY_LINES = 50


def summary(scan: Scan) -> dict[str, Any]:
    """Report everything, as JSON. Places are in pixels."""
    judged = replace(scan, labelling=scan.checked)
    return (
        progress(judged) | verdict(scan) | {"dem": scan.written or None, "warnings": warnings(scan)}
    )


def verdict(scan: Scan) -> dict[str, Any]:
    """Report the quality, which takes seconds to judge on a whole sheet."""
    quality = scan.quality
    return {
        "quality": quality.verdict if quality else "doubtful",
        "expected_error_m": quality and round(quality.expected_error_m, 1),
        "doubts": quality.doubts if quality else ["too few heights are known to make a surface"],
        "evidence": quality.evidence if quality else [],
    }


def progress(scan: Scan) -> dict[str, Any]:
    """Report what is known as soon as the lines are labelled."""
    labelling, placement, lines = scan.labelling, scan.georeference, scan.network.lines
    return {
        "lines": {state.value: labelling.states.count(state) for state in State},
        "settled_share": round(_share(scan, State.GIVEN, State.INFERRED), 4),
        "index_step": scan.network.index_step if scan.network.index_step > 1 else None,
        "georeference": placement
        and {
            "crs": placement.crs,
            "pixel_m": placement.pixel_m,
            "rms_m": placement.rms_m,
            "control_points": [
                _at(point.pixel, residual_m=round(miss_m, 2), used=point not in placement.rejected)
                for point, miss_m in zip(placement.points, placement.residuals_m, strict=True)
            ],
        },
        "conflicts": [_at(each.place, cause=each.cause) for each in labelling.conflicts],
        "undecided": [
            _at(lines.middle(line))
            for line, state in enumerate(labelling.states)
            if state is State.UNDECIDED
        ],
        "next_clicks": [
            _at(each.place, settles=each.settles, share=round(each.share, 5))
            for each in labelling.suggestions
        ],
        "dashed_lines": len(scan.network.dashed),
        "interval": scan.interval,
        "unit": "m" if scan.unit_m == 1 else "ft",
        "margin": list(scan.margin),
        "inks": [asdict(ink) for ink in scan.network.strokes.inks],
        "numbers": [
            _at(
                n.place,
                value=n.value,
                kind="spot" if n.is_spot else "label",
                confidence=n.confidence,
            )
            for n in scan.numbers
        ],
        "warnings": _line_warnings(scan),
    }


def warnings(scan: Scan) -> list[str]:
    found, quality = _line_warnings(replace(scan, labelling=scan.checked)), scan.quality
    if quality and quality.doubts:
        found.append(f"the heights are doubtful: {'; '.join(quality.doubts)}")
    elif quality and quality.kept_share < 0.995:
        found.append(f"{1 - quality.kept_share:.1%} of the land is too uncertain to keep")
    return found


def _line_warnings(scan: Scan) -> list[str]:
    labelling = scan.labelling
    found = [*scan.notes, *(scan.georeference.warnings if scan.georeference else [])]
    found += _area_warnings(scan) + _unit_warnings(scan)
    found += [
        f"the join from {describe(join.start)} finds no two loose ends"
        for join in scan.network.idle_joins
    ]
    found += [f"at {describe(each.place)}, {each.cause}" for each in labelling.conflicts[:_LISTED]]
    if len(labelling.conflicts) > _LISTED:
        found.append(f"there are {len(labelling.conflicts) - _LISTED} more conflicts")
    if labelling.spots:
        found.append(
            "clicks on ink that is part of no line are used as spot heights:"
            f" {len(labelling.spots)}, the first at {describe(labelling.spots[0].place)}"
        )
    if count := labelling.states.count(State.UNDECIDED):
        share = _share(scan, State.UNDECIDED)
        where = "".join(
            f"; label {describe(each.place)} first" for each in labelling.suggestions[:1]
        )
        found.append(f"undecided lines are left out: {count}, {share:.1%} of the length{where}")
    if scan.network.index_step == 1 and len(scan.network.lines) > _MANY_LINES:
        found.append("no index lines were found, so a miscount can pass; see --index-every")
    return found + _guide_warnings(labelling, any(not n.is_spot for n in scan.numbers))


def _unit_warnings(scan: Scan) -> list[str]:
    stated = labels_unit(scan.files.labels)
    if not stated or math.isclose(height_unit_m(stated), scan.unit_m, rel_tol=1e-5):
        return []
    used = unit_name(scan.unit_m)
    return [f"the labels' heading says {stated}, but they were read in {used}: check the unit"]


def _area_warnings(scan: Scan) -> list[str]:
    columns, rows = scan.network.strokes.size
    if not scan.outline or scan.files.mask.is_file() or scan.outline.area > 0.4 * columns * rows:
        return []
    return [
        f"only the {scan.outline.area / columns / rows:.0%} of the image inside the control points"
        " was read; give a mask, or --whole-image, for more"
    ]


def _guide_warnings(labelling: Labelling, has_printed: bool) -> list[str]:
    found = []
    if labelling.guide_relief is not None and labelling.guide_relief < LEAST_GUIDE_RELIEF:
        found.append("the guide does not follow these lines, so it was not used: label more lines")
    elif labelling.guide_relief is not None and not 0.5 < labelling.guide_relief < 1.5:
        found.append(
            f"the guide shows {labelling.guide_relief:.2f} times the relief of the lines: check the"
            " interval, its unit and the control points"
        )
    if (
        State.INFERRED in labelling.states
        and State.GIVEN not in labelling.states
        and not has_printed
    ):
        found.append(
            "the heights rest on the guide alone, and may all be whole intervals out; one label"
            " would tie them down"
        )
    return found


def _share(scan: Scan, *states: State) -> float:
    lengths = scan.network.lines.lengths
    return float(lengths[np.isin(scan.labelling.states, states)].sum() / lengths.sum())


def _at(place: tuple[float, float], **more: object) -> dict[str, object]:
    return {"col": place[0], "row": place[1], **more}
