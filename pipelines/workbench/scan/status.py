"""All that the page shows of a session but its pixels and lines, as JSON."""

from typing import Any

from pipelines.analysis.listing import numbers
from pipelines.contours.scan.labelling import Labelling
from pipelines.contours.scan.report import summary
from pipelines.workbench.scan.changes import place_of
from pipelines.workbench.scan.drawing import line_pieces
from pipelines.workbench.scan.instructions import recipe_table, scan_command
from pipelines.workbench.scan.reading import Reading
from pipelines.workbench.scan.session import ScanSession
from terrain_io.formats.edits import Erase

_MOST_LISTED = 100


def status(session: ScanSession) -> dict[str, Any]:
    reading, settings, history = session.read(), session.settings, session.history
    scan, report = reading.scan, summary(reading.scan)
    placement = scan.georeference
    crs = settings.gcp_crs or reading.control.crs or (placement.given_crs if placement else "")
    return {
        "interval": settings.interval,
        "unit": settings.unit,
        "lines_version": line_pieces(scan.network)["version"],
        "states": list(scan.labelling.states),
        "heights": numbers(scan.labelling.elevations, 6),
        "counts": report["lines"],
        "settled_share": report["settled_share"],
        "next_clicks": report["next_clicks"][:_MOST_LISTED],
        "problems": _problems(scan.labelling)[:_MOST_LISTED],
        "faults": reading.faults,
        "warnings": report["warnings"] if settings.interval else [],
        "labels": [{"place": each.place, "height": each.elevation} for each in reading.labels],
        "edits": [
            {"place": place_of(edit)}
            | ({"radius_px": edit.radius_px} if isinstance(edit, Erase) else {"to": edit.stop})
            for edit in reading.edits
        ],
        "crs": crs,
        "placement": placement and {"pixel_m": placement.pixel_m, "rms_m": placement.rms_m},
        "control_points": _control_points(reading),
        "outline": scan.outline and scan.outline.exterior.coords[:],
        "undo": history.done[-1].name if history.done else None,
        "redo": history.undone[-1].name if history.undone else None,
        "command": scan_command(session.files, settings),
        "recipe": recipe_table(session.files, settings),
    }


def _problems(labelling: Labelling) -> list[dict[str, Any]]:
    """A stray is a label that belongs to no line."""
    strays = [(label, "is on no line") for label in labelling.missed]
    strays += [(label, "is on no line, and counts as a spot height") for label in labelling.spots]
    return [
        {"place": each.place, "cause": each.cause, "is_stray": False}
        for each in labelling.conflicts[: _MOST_LISTED // 2]
    ] + [
        {"place": label.place, "cause": f"the label {label.elevation:g} {cause}", "is_stray": True}
        for label, cause in strays
    ]


def _control_points(reading: Reading) -> list[dict[str, Any]]:
    fit = reading.scan.georeference
    residuals_m = dict(zip(fit.points, fit.residuals_m, strict=True)) if fit else {}
    return [
        {
            "place": point.pixel,
            "x": point.place[0],
            "y": point.place[1],
            "enabled": point.enabled,
            "residual_m": residuals_m.get(point),
            "is_rejected": bool(fit and point in fit.rejected),
        }
        for point in reading.control.points
    ]
