"""The changes that a user can make to a scan. Each is saved at once, as one step to undo.

The page calls these functions by name, with their arguments in JSON, so the names are part of its
routes. A place is a (column, row) in pixels, and a number arrives as the text that was typed.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pipelines.contours.scan.label.clicks import labels_along, line_at, snap, snap_to_ink
from pipelines.contours.scan.label.corrections import number_at
from pipelines.contours.scan.trace.network import Network
from pipelines.runtime.arguments import check_within
from pipelines.workbench.scan.session import ScanSession
from terrain_io.geo.crs import frame_of, reproject
from terrain_io.geo.places import parse_place
from terrain_io.support.errors import UsageError
from terrain_io.support.tables import parse_number
from terrain_io.support.units import height_unit_m
from terrain_io.typed.clicks import Correction, Edit, Erase, Join, Label, Position, read_labels
from terrain_io.typed.control_points import MAX_CONTROL_POINTS, ControlPoint, ControlPoints

_HEIGHT_LIMITS_M = -11_000, 9_000
_SAME_PLACE_PX = 0.01


def set_interval(session: ScanSession, interval: str, unit: str) -> None:
    """Set the contour interval and its unit. If it is empty, the margin's interval is used."""
    number = _parse_number("the interval", interval) if interval.strip() else None
    session.save("change of interval or unit", interval=number, unit=unit)


def label_line(session: ScanSession, place: Position, height: str) -> None:
    """Give a height to the line at a place, replacing any label that it has."""
    elevation, network = _parse_height(session, height), session.network
    _replace_labels(
        session, f"label {elevation:g}", [_snapped_to_line(network, Label(place, elevation))]
    )


def label_slope(
    session: ScanSession, start: Position, stop: Position, height: str, uphill: bool
) -> None:
    """Label each line that a drag crosses on one slope. `height` is that of the first line."""
    first, network = _parse_height(session, height), session.network
    step = _require_interval(session) * (1 if uphill else -1)
    labels = labels_along(network, start, stop, first, step) if start != stop else []
    if not labels:
        raise UsageError("the drag crosses no line", "Drag across the lines of one slope.")
    name = f"labels {first:g} to {labels[-1].elevation:g}"
    _replace_labels(session, name, [_snapped_to_line(network, label) for label in labels])


def unlabel_line(session: ScanSession, place: Position) -> None:
    """Remove every label from the line at a place."""
    network = session.network
    lines = {line_at(network, place)} - {None}
    _remove_labels(session, lambda label: _line_of(network, label) in lines)


def remove_label(session: ScanSession, place: Position) -> None:
    """Remove the label at exactly this place, even if it is on no line."""
    _remove_labels(session, lambda label: _is_at(label.place, place))


def erase(session: ScanSession, place: Position, radius_px: float) -> None:
    """Cut every line within a circle."""
    check_within("the eraser's radius in pixels", radius_px, 0.5, 1000)
    if session.network.lines.tree.query(place)[0] > radius_px:
        raise UsageError("there is no traced line under the eraser", "Click on a coloured line.")
    session.save_edits("erasure", [*session.inputs().edits, Erase(place, radius_px)])


def set_colour(session: ScanSession, colour: str) -> None:
    """Trace the contours in another ink. An empty `colour` restores the automatic choice."""
    session.save("change of ink", colour=colour or None)


def correct_number(session: ScanSession, place: Position, height: str) -> None:
    """Correct a printed number that was misread."""
    value = _parse_height(session, height)
    _save_correction(session, f"correction to {value:g}", place, value)


def drop_number(session: ScanSession, place: Position) -> None:
    """Ignore a printed number that is not a height."""
    _save_correction(session, "removal of a number", place, None)


def join(session: ScanSession, start: Position, stop: Position) -> None:
    """Join two loose ends of lines."""
    session.save_edits("join", [*session.inputs().edits, Join(start, stop)])


def remove_edit(session: ScanSession, place: Position) -> None:
    """Remove the erasure, join or correction at exactly this place."""
    edits = session.inputs().edits
    remaining = [edit for edit in edits if not _is_at(_place_of(edit), place)]
    if len(remaining) == len(edits):
        raise UsageError("there is no repair there")
    session.save_edits("removal of a repair", remaining)


def _place_of(edit: Edit) -> Position:
    return edit.start if isinstance(edit, Join) else edit.place


def set_control_point(
    session: ScanSession, place: Position, x: str, y: str, crs: str, enabled: bool = True
) -> None:
    """Add a control point, or replace the one at this place."""
    points, crs = list(session.inputs().control.points), _normalise_crs(crs)
    if not (session.files.gcps.is_file() or frame_of(crs).is_geographic):
        # The corners that were read from the margin are in degrees, and cannot mix with this CRS.
        points = []
    point = ControlPoint(place, _parse_coordinates(x, y, crs), enabled)
    if existing := [index for index, each in enumerate(points) if _is_at(each.pixel, place)]:
        points[existing[0]] = point
    else:
        points.append(point)
    check_within("the number of control points", len(points), 1, MAX_CONTROL_POINTS)
    session.save_control("control point", ControlPoints(points, crs))


def remove_control_point(session: ScanSession, place: Position) -> None:
    control = session.inputs().control
    remaining = [point for point in control.points if not _is_at(point.pixel, place)]
    if len(remaining) == len(control.points):
        raise UsageError("there is no control point there")
    crs = session.inputs().settings.gcp_crs or control.crs
    session.save_control("removal of a control point", ControlPoints(remaining, crs))


def set_crs(session: ScanSession, crs: str) -> None:
    """Set the CRS of the control points or, if there are none, of a world file."""
    crs = _normalise_crs(crs)
    if session.files.gcps.is_file():
        session.save_control("coordinate system", replace(session.inputs().control, crs=crs))
    else:
        session.save("coordinate system", gcp_crs=crs)


def undo(session: ScanSession) -> None:
    session.history.undo()


def redo(session: ScanSession) -> None:
    session.history.redo()


ALL_CHANGES: tuple[Callable[..., None], ...] = (
    set_colour,
    correct_number,
    drop_number,
    set_interval,
    label_line,
    label_slope,
    unlabel_line,
    remove_label,
    erase,
    join,
    remove_edit,
    set_control_point,
    remove_control_point,
    set_crs,
    undo,
    redo,
)


def _save_correction(session: ScanSession, name: str, place: Position, value: float | None) -> None:
    printed = session.network.strokes.numbers
    if (number := number_at(printed, place)) is None:
        raise UsageError("no number was read there", "Click on a violet number.")
    remaining = [
        edit
        for edit in session.inputs().edits
        if not (isinstance(edit, Correction) and number_at(printed, edit.place) == number)
    ]
    session.save_edits(name, [*remaining, Correction(number.place, value)])


def _replace_labels(session: ScanSession, name: str, labels: Sequence[Label]) -> None:
    """Save new labels, in place of any that are on the same lines."""
    network = session.network
    lines = {line_at(network, label.place) for label in labels}
    stored = _stored_labels(session)
    if stored and stored[0][0].on_map:  # A file in map coordinates stays in map coordinates.
        if (placement := session.inputs().placement) is None:
            raise UsageError("these labels are kept on the map", "Mend the control points first.")
        xs, ys = placement.to_map(np.array([label.place for label in labels])).T
        given = np.column_stack(reproject(xs, ys, placement.crs, placement.given_crs)).tolist()
        labels = [
            Label((x, y), label.elevation, on_map=True)
            for label, (x, y) in zip(labels, given, strict=True)
        ]
    remaining = [label for label, in_pixels in stored if _line_of(network, in_pixels) not in lines]
    unit = stored[0][0].unit if stored else None
    session.save_labels(name, [*remaining, *(replace(label, unit=unit) for label in labels)])


def _remove_labels(session: ScanSession, is_unwanted: Callable[[Label], bool]) -> None:
    stored = _stored_labels(session)
    remaining = [label for label, in_pixels in stored if not is_unwanted(in_pixels)]
    if len(remaining) == len(stored):
        raise UsageError("there is no label there to remove")
    session.save_labels("removal of a label", remaining)


def _stored_labels(session: ScanSession) -> list[tuple[Label, Label]]:
    """Pair each label as it is stored in the file with the same label in pixels."""
    path = session.files.labels
    as_stored = read_labels(path) if path.is_file() else []
    return list(zip(as_stored, session.inputs().labels, strict=True))


def _line_of(network: Network, label: Label) -> int | None:
    return next((line for line, _ in snap(network, [label]).on_lines), None)


def _snapped_to_line(network: Network, label: Label) -> Label:
    if (line := line_at(network, label.place)) is None:
        raise UsageError("there is no traced line there", "Click on a coloured line.")
    return Label(snap_to_ink(network, line, label.place), round(label.elevation, 6))


def _is_at(one: Position, other: Position) -> bool:
    return math.dist(one, other) < _SAME_PLACE_PX


def _parse_number(name: str, text: str) -> float:
    try:
        return parse_number(text)
    except ValueError as error:
        raise UsageError(f"{name} {error}", "Type a plain number, such as 1250.") from None


def _require_interval(session: ScanSession) -> float:
    if (interval := session.inputs().settings.interval) is None:
        raise UsageError("the contour interval is not set", "Type it at the top left first.")
    return interval


def _parse_height(session: ScanSession, text: str) -> float:
    height, unit_m = _parse_number("the height", text), height_unit_m(session.inputs().unit)
    check_within("the height", height, *(round(limit / unit_m) for limit in _HEIGHT_LIMITS_M))
    return height


def _normalise_crs(crs: str) -> str:
    crs = crs.strip()
    if not crs:
        raise UsageError("the coordinate system is not named", "Type one, such as EPSG:4267.")
    crs = f"EPSG:{crs}" if crs.isdecimal() else crs
    frame_of(crs)
    return crs


def _parse_coordinates(x: str, y: str, crs: str) -> Position:
    """Parse plain numbers, or degrees and minutes such as are printed at a sheet's corners."""
    if frame_of(crs).is_geographic and x.strip() and y.strip():
        try:
            x_deg, y_deg = parse_number(x), parse_number(y)
        except ValueError:
            place = parse_place(f"{y}, {x}")
            return place.lon, place.lat
        check_within("the longitude", x_deg, -360, 360)
        check_within("the latitude", y_deg, -90, 90)
    return _parse_number("x", x), _parse_number("y", y)
