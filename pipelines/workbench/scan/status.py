"""All that the page shows of a session but its pixels and lines, as JSON.

That includes the command and the recipe that give the same result unattended.
"""

import json
import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import lru_cache
from typing import Any

from pipelines.analysis.listing import rounded_cells
from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.label.corrections import corrected_numbers
from pipelines.contours.scan.read.models import can_read, why_not_read
from pipelines.contours.scan.report import progress, verdict
from pipelines.contours.scan.sheet import Scan
from pipelines.workbench.scan.drawing import line_pieces
from pipelines.workbench.scan.reading import Marks, Reading
from pipelines.workbench.scan.session import ScanSession
from terrain_io.geo.crs import parse_crs
from terrain_io.support.errors import DataError
from terrain_io.support.findings import warning_texts
from terrain_io.typed.clicks import Edit, Erase, Join, Label, Position
from terrain_io.typed.scan_settings import ScanSettings

_MOST_LISTED = 100
RESOLUTION_M = 25


def status(session: ScanSession) -> dict[str, Any]:
    """Describe the session, waiting for the lines."""
    reading = session.read()
    labelling, report = reading.scan.labelling, progress(reading.scan)
    problems = _problems(reading.scan)
    return saved_status(session) | {
        "lines_version": line_pieces(reading.scan.network)["version"],
        "states": list(labelling.states),
        "heights": rounded_cells(labelling.elevations, 6),
        "counts": report["lines"] | {"conflict": len(problems)},
        "settled_share": report["settled_share"],
        "next_clicks": report["next_clicks"][:_MOST_LISTED],
        "problems": problems[:_MOST_LISTED],
        "inks": report["inks"],
        "numbers": _numbers(reading),
        "faults": reading.faults,
        "warnings": report["warnings"] if reading.marks.settings.interval else [],
    }


def saved_status(session: ScanSession) -> dict[str, Any]:
    """Describe the part that is known as soon as a change is saved."""
    with session.changing:
        marks, history = session.marks(), session.history
        undo, redo = (steps[-1].name if steps else None for steps in (history.done, history.undone))
    settings, placement = marks.settings, marks.placement
    crs = settings.gcp_crs or marks.control.crs or (placement.given_crs if placement else "")
    return {
        "interval": settings.interval,
        "unit": settings.unit,
        "is_interval_given": marks.own_settings.interval is not None,
        "colour": settings.colour,
        "not_read": None if can_read() else why_not_read(),
        "margin": marks.margin.read,
        "margin_warnings": warning_texts(marks.margin.findings),
        "labels": [{"place": each.place, "height": each.elevation} for each in marks.labels],
        "edits": [_edit(edit) for edit in marks.edits],
        "crs": _short_name(crs),
        "placement": placement and {"pixel_m": placement.pixel_m, "rms_m": placement.rms_m},
        "control_points": _control_points(marks),
        "outline": marks.outline and marks.outline.exterior.coords[:],
        "undo": undo,
        "redo": redo,
        "command": scan_command(session.files, settings),
        "recipe": recipe_table(session.files, settings),
    }


def judgement(session: ScanSession) -> dict[str, Any]:
    """Give the verdict, and the share of the land that is not void."""
    scan = session.read().scan
    return verdict(scan) | {"kept_share": scan.quality and scan.quality.kept_share}


def _numbers(reading: Reading) -> list[dict[str, Any]]:
    """List the numbers that can be corrected, with those that the guide has set aside."""
    marks, scan = reading.marks, reading.scan
    if not marks.settings.interval:
        return []
    return [
        {
            "col": number.place[0],
            "row": number.place[1],
            "value": number.value,
            "kind": "spot" if number.is_spot else "label",
            "is_corrected": number.is_corrected,
            "is_used": number.is_corrected or number in scan.numbers,
        }
        for number in corrected_numbers(scan.network, marks.labels, marks.edits, scan.interval)
    ]


def _edit(edit: Edit) -> dict[str, Any]:
    if isinstance(edit, Join):
        return {"place": edit.start, "to": edit.stop}
    more = {"radius_px": edit.radius_px} if isinstance(edit, Erase) else {"value": edit.value}
    return {"place": edit.place, **more}


@lru_cache(8)
def _short_name(crs: str) -> str:
    """Name a CRS briefly: QGIS writes pages of WKT, where its code would say the same."""
    with suppress(DataError):
        if code := parse_crs(crs).to_authority(min_confidence=100):
            return ":".join(code)
    return crs


def _problems(scan: Scan) -> list[dict[str, Any]]:
    """List the problems. Those that a removal would mend name the change that makes it."""
    labelling = scan.labelling

    def strays(labels: Sequence[Label], fate: str) -> list[tuple[Position, str, str]]:
        return [(a.place, f"the label {a.elevation:g} {fate}", "remove_label") for a in labels]

    found = [
        *strays(labelling.missed, "is on no line"),
        *(
            (a.start, "the join finds no two loose ends", "remove_edit")
            for a in scan.network.idle_joins
        ),
        *(
            (each.place, each.cause, "remove_edit" if each.join else None)
            for each in labelling.conflicts
        ),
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


def scan_command(files: ScanFiles, settings: ScanSettings) -> str:
    words = ["terrain", "scan", str(files.image.absolute())]
    for key, given in _options(files, settings).items():
        flag = f"--{key.replace('_', '-')}"
        for value in given if isinstance(given, list) else [given]:
            words += [flag] if value is True else [flag, str(value)]
    return shlex.join([*words, "-o", "dem.tif"])


def recipe_table(files: ScanFiles, settings: ScanSettings) -> str:
    keys = {"kind": "scan", "path": str(files.image.absolute()), **_options(files, settings)}
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items()]
    return "\n".join(["[[source]]", *lines])


def _options(files: ScanFiles, settings: ScanSettings) -> dict[str, object]:
    """List the options that are set, by their names in a recipe."""
    usual = asdict(ScanFiles.beside(files.image))
    named = {key: str(path.absolute()) for key, path in asdict(files).items() if path != usual[key]}
    guides = [str(path.absolute()) for path in settings.guides]
    options = asdict(settings) | named | {"guide": guides, "resolution": RESOLUTION_M}
    del options["guides"]
    if settings.interval and settings.interval % 1 == 0:
        options["interval"] = int(settings.interval)
    return {key: value for key, value in options.items() if value}
