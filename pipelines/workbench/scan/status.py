"""Describe a scan's session as plain values, for the page to show.

The description includes the command and the recipe that give the same result without the page.
"""

import json
import shlex
from contextlib import suppress
from dataclasses import asdict
from functools import lru_cache
from typing import Any

from pipelines.analysis.listing import rounded_cells
from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.label.corrections import corrected_numbers
from pipelines.contours.scan.label.screening import LIKELY_CONFIDENCE
from pipelines.contours.scan.read.models import can_read, why_not_read
from pipelines.contours.scan.report import progress, verdict
from pipelines.contours.scan.sheet import Scan
from pipelines.workbench.scan.drawing import line_pieces
from pipelines.workbench.scan.reading import ScanInputs, ScanState
from pipelines.workbench.scan.session import ScanSession
from terrain_io.geo.crs import parse_crs
from terrain_io.support.errors import DataError
from terrain_io.support.findings import warning_texts
from terrain_io.typed.clicks import Edit, Erase, Join, Position
from terrain_io.typed.scan_settings import ScanSettings

_MAX_LISTED = 100
RESOLUTION_M = 25


def status(session: ScanSession) -> dict[str, Any]:
    """Describe the whole session, waiting for the lines to be traced if necessary."""
    state = session.read()
    labelling, report = state.scan.labelling, progress(state.scan)
    problems = _problems(state.scan)
    return saved_status(session) | {
        "lines_version": line_pieces(state.scan.network)["version"],
        "states": list(labelling.states),
        "heights": rounded_cells(labelling.elevations, 6),
        "counts": report["lines"] | {"conflict": len(problems)},
        "settled_share": report["settled_share"],
        "next_clicks": report["next_clicks"][:_MAX_LISTED],
        "problems": problems[:_MAX_LISTED],
        "inks": report["inks"],
        "numbers": _printed_numbers(state),
        "faults": state.faults,
        "warnings": report["warnings"] if state.inputs.settings.interval else [],
    }


def saved_status(session: ScanSession) -> dict[str, Any]:
    """Describe the part of the session that is known as soon as a change is saved."""
    with session.change_lock:
        inputs, history = session.inputs(), session.history
        undo, redo = (steps[-1].name if steps else None for steps in (history.done, history.undone))
    settings, placement = inputs.settings, inputs.placement
    crs = settings.gcp_crs or inputs.control.crs or (placement.given_crs if placement else "")
    return {
        "interval": settings.interval,
        "unit": settings.unit,
        "is_interval_given": inputs.user_settings.interval is not None,
        "colour": settings.colour,
        "not_read": None if can_read() else why_not_read(),
        "margin": inputs.margin.read,
        "margin_warnings": warning_texts(inputs.margin.findings),
        "labels": [{"place": each.place, "height": each.elevation} for each in inputs.labels],
        "edits": [_describe_edit(edit) for edit in inputs.edits],
        "crs": _short_name(crs),
        "placement": placement and {"pixel_m": placement.pixel_m, "rms_m": placement.rms_m},
        "control_points": _control_points(inputs),
        "outline": inputs.outline and inputs.outline.exterior.coords[:],
        "undo": undo,
        "redo": redo,
        "command": scan_command(session.files, settings),
        "recipe": recipe_table(session.files, settings),
    }


def quality_status(session: ScanSession) -> dict[str, Any]:
    """Judge the scan's quality, and give the share of its land that has heights."""
    scan = session.read().scan
    return verdict(scan) | {"kept_share": scan.quality and scan.quality.kept_share}


def _printed_numbers(state: ScanState) -> list[dict[str, Any]]:
    """List the printed numbers that can be corrected, even those that were screened out."""
    inputs, scan = state.inputs, state.scan
    if not inputs.settings.interval:
        return []
    used = {number.place: number for number in scan.numbers}
    read = corrected_numbers(scan.network, inputs.labels, inputs.edits, scan.interval)
    shown = [
        used.get(n.place, n) for n in read if n.place in used or n.confidence >= LIKELY_CONFIDENCE
    ]
    return [
        {
            "col": number.place[0],
            "row": number.place[1],
            "value": number.value,
            "kind": "spot" if number.is_spot else "label",
            "is_corrected": number.is_corrected,
            "is_used": number.is_corrected or number.place in used,
        }
        for number in shown
    ]


def _describe_edit(edit: Edit) -> dict[str, Any]:
    if isinstance(edit, Join):
        return {"place": edit.start, "to": edit.stop}
    more = {"radius_px": edit.radius_px} if isinstance(edit, Erase) else {"value": edit.value}
    return {"place": edit.place, **more}


@lru_cache(8)
def _short_name(crs: str) -> str:
    """Name a CRS by its code if it has one, since QGIS writes pages of WKT instead."""
    with suppress(DataError):
        if code := parse_crs(crs).to_authority(min_confidence=100):
            return ":".join(code)
    return crs


def _problems(scan: Scan) -> list[dict[str, Any]]:
    """List the problems. If a removal would mend one, `removal` names that change."""
    problems = []

    def add(place: Position, cause: str, removal: str | None) -> None:
        problems.append({"place": place, "cause": cause, "removal": removal})

    for label in scan.labelling.missed:
        add(label.place, f"the label {label.elevation:g} is on no line", "remove_label")
    for join in scan.network.idle_joins:
        add(join.start, "the join finds no two loose ends", "remove_edit")
    for conflict in scan.labelling.conflicts:
        add(conflict.place, conflict.cause, "remove_edit" if conflict.join else None)
    for label in scan.labelling.spots:
        cause = f"the label {label.elevation:g} is on no line, and counts as a spot height"
        add(label.place, cause, "remove_label")
    return problems


def _control_points(inputs: ScanInputs) -> list[dict[str, Any]]:
    fit = inputs.placement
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
        for point in inputs.control.points
    ]


def scan_command(files: ScanFiles, settings: ScanSettings) -> str:
    """Write the `terrain scan` command that gives the DEM that the page shows."""
    words = ["terrain", "scan", str(files.image.absolute())]
    for key, given in _options(files, settings).items():
        flag = f"--{key.replace('_', '-')}"
        for value in given if isinstance(given, list) else [given]:
            words += [flag] if value is True else [flag, str(value)]
    return shlex.join([*words, "-o", "dem.tif"])


def recipe_table(files: ScanFiles, settings: ScanSettings) -> str:
    """Write the scan as a source in a recipe."""
    keys = {"kind": "scan", "path": str(files.image.absolute()), **_options(files, settings)}
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items()]
    return "\n".join(["[[source]]", *lines])


def _options(files: ScanFiles, settings: ScanSettings) -> dict[str, object]:
    """List the options that are set, by their names in a recipe."""
    default_files = asdict(ScanFiles.beside(files.image))
    named = {
        key: str(path.absolute())
        for key, path in asdict(files).items()
        if path != default_files[key]
    }
    guides = [str(path.absolute()) for path in settings.guides]
    options = asdict(settings) | named | {"guide": guides, "resolution": RESOLUTION_M}
    del options["guides"]
    if settings.interval and settings.interval % 1 == 0:
        options["interval"] = int(settings.interval)
    return {key: value for key, value in options.items() if value}
