"""All that the page shows of a session but its pixels and lines, as JSON."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

from pipelines.analysis.listing import numbers
from pipelines.contours.scan.report import summary
from pipelines.contours.scan.sheet import Scan
from pipelines.workbench.scan.changes import place_of
from pipelines.workbench.scan.drawing import line_pieces
from pipelines.workbench.scan.instructions import recipe_table, scan_command
from pipelines.workbench.scan.reading import Marks
from pipelines.workbench.scan.session import ScanSession
from terrain_io.errors import DataError
from terrain_io.formats.clicks import Place
from terrain_io.formats.edits import Erase
from terrain_io.formats.labels import Label
from terrain_io.geo.crs import parse_crs

_MOST_LISTED = 100


def status(session: ScanSession) -> dict[str, Any]:
    """It waits for the lines."""
    reading = session.read()
    labelling, report = reading.scan.labelling, summary(reading.scan)
    return saved_status(session) | {
        "lines_version": line_pieces(reading.scan.network)["version"],
        "states": list(labelling.states),
        "heights": numbers(labelling.elevations, 6),
        "counts": report["lines"],
        "settled_share": report["settled_share"],
        "next_clicks": report["next_clicks"][:_MOST_LISTED],
        "problems": _problems(reading.scan)[:_MOST_LISTED],
        "faults": reading.faults,
        "warnings": report["warnings"] if reading.marks.settings.interval else [],
    }


def saved_status(session: ScanSession) -> dict[str, Any]:
    """The part that is known as soon as a change is saved."""
    with session.changing:
        marks, history = session.marks(), session.history
        undo, redo = (steps[-1].name if steps else None for steps in (history.done, history.undone))
    settings, placement = marks.settings, marks.placement
    crs = settings.gcp_crs or marks.control.crs or (placement.given_crs if placement else "")
    return {
        "interval": settings.interval,
        "unit": settings.unit,
        "labels": [{"place": each.place, "height": each.elevation} for each in marks.labels],
        "edits": [
            {"place": place_of(edit)}
            | ({"radius_px": edit.radius_px} if isinstance(edit, Erase) else {"to": edit.stop})
            for edit in marks.edits
        ],
        "crs": _short_name(crs),
        "placement": placement and {"pixel_m": placement.pixel_m, "rms_m": placement.rms_m},
        "control_points": _control_points(marks),
        "outline": marks.outline and marks.outline.exterior.coords[:],
        "undo": undo,
        "redo": redo,
        "command": scan_command(session.files, settings),
        "recipe": recipe_table(session.files, settings),
    }


@lru_cache(8)
def _short_name(crs: str) -> str:
    """QGIS writes pages of WKT, where its code would say the same."""
    with suppress(DataError):
        if code := parse_crs(crs).to_authority(min_confidence=100):
            return ":".join(code)
    return crs


def _problems(scan: Scan) -> list[dict[str, Any]]:
    """Those that a removal would mend name the change that makes it."""
    labelling = scan.labelling

    def strays(labels: Sequence[Label], fate: str) -> list[tuple[Place, str, str]]:
        return [(a.place, f"the label {a.elevation:g} {fate}", "remove_label") for a in labels]

    found = [
        *strays(labelling.missed, "is on no line"),
        *(
            (a.start, "the join finds no two loose ends", "remove_edit")
            for a in scan.network.idle_joins
        ),
        *((each.place, each.cause, None) for each in labelling.conflicts),
        *strays(labelling.spots, "is on no line, and counts as a spot height"),
    ]
    return [{"place": place, "cause": cause, "removal": removal} for place, cause, removal in found]


def _control_points(marks: Marks) -> list[dict[str, Any]]:
    fit = marks.placement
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
        for point in marks.control.points
    ]
