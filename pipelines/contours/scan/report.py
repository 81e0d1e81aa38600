"""The JSON reports on a scan, for the command and for the web page."""

from dataclasses import asdict, replace
from typing import Any

from pipelines.contours.scan.label.labelling import State
from pipelines.contours.scan.sheet import Scan, early_warnings
from pipelines.contours.scan.warnings import length_share
from terrain_io.support.findings import findings_json, warning_texts


def summary(scan: Scan) -> dict[str, Any]:
    """Report everything, as JSON. Places are in pixels."""
    return {
        **progress(replace(scan, labelling=scan.checked)),
        **verdict(scan),
        "dem": scan.written or None,
        "warnings": warning_texts(scan.findings),
        "findings": findings_json(scan.findings),
    }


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
        "settled_share": round(
            length_share(scan.network, labelling, State.GIVEN, State.INFERRED), 4
        ),
        "index_step": scan.network.index_step if scan.network.index_step > 1 else None,
        "georeference": placement
        and {
            "crs": placement.crs,
            "pixel_m": placement.pixel_m,
            "rms_m": placement.rms_m,
            "control_points": [
                _json_place(
                    point.pixel, residual_m=round(miss_m, 2), used=point not in placement.rejected
                )
                for point, miss_m in zip(placement.points, placement.residuals_m, strict=True)
            ],
        },
        "conflicts": [_json_place(each.place, cause=each.cause) for each in labelling.conflicts],
        "undecided": [
            _json_place(lines.middle(line))
            for line, state in enumerate(labelling.states)
            if state is State.UNDECIDED
        ],
        "next_clicks": [
            _json_place(each.place, settles=each.settles, share=round(each.share, 5))
            for each in labelling.suggestions
        ],
        "dashed_lines": len(scan.network.strokes.dashed),
        "interval": scan.interval,
        "unit": "m" if scan.unit_m == 1 else "ft",
        "margin": list(scan.margin),
        "inks": [asdict(ink) for ink in scan.network.strokes.inks],
        "numbers": [
            _json_place(
                n.place,
                value=n.value,
                kind="spot" if n.is_spot else "label",
                confidence=n.confidence,
                mark=n.mark and _json_place(n.mark),
            )
            for n in scan.numbers
        ],
        "warnings": warning_texts(early_warnings(scan)),
    }


def _json_place(place: tuple[float, float], **more: object) -> dict[str, object]:
    return {"col": place[0], "row": place[1], **more}
