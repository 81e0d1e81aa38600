"""What the operator can do to a scan. Each is one step to undo. Places are in pixels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pipelines.contours.scan.label.clicks import labels_along, line_at, on_ink, snap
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

_HEIGHTS_M = -11_000, 9_000
_SAME_PLACE_PX = 0.01


def set_interval(session: ScanSession, interval: str, unit: str) -> None:
    """Set the interval and its unit. An empty interval leaves it to the margin."""
    number = _number("the interval", interval) if interval.strip() else None
    session.save("change of interval or unit", interval=number, unit=unit)


def label_line(session: ScanSession, place: Position, height: str) -> None:
    """Label a line, in place of any label that it has."""
    elevation, network = _height(session, height), session.network
    _relabel(session, f"label {elevation:g}", [_on_ink(network, Label(place, elevation))])


def label_slope(
    session: ScanSession, start: Position, stop: Position, height: str, uphill: bool
) -> None:
    """Label the lines down or up a slope. `height` is that of the first line crossed."""
    first, network = _height(session, height), session.network
    step = _interval(session) * (1 if uphill else -1)
    labels = labels_along(network, start, stop, first, step) if start != stop else []
    if not labels:
        raise UsageError("the drag crosses no line", "Drag across the lines of one slope.")
    name = f"labels {first:g} to {labels[-1].elevation:g}"
    _relabel(session, name, [_on_ink(network, label) for label in labels])


def unlabel_line(session: ScanSession, place: Position) -> None:
    network = session.network
    lines = {line_at(network, place)} - {None}
    _remove_labels(session, lambda label: _line_of(network, label) in lines)


def remove_label(session: ScanSession, place: Position) -> None:
    """Remove the label at this very place, which may be on no line."""
    _remove_labels(session, lambda label: _is_at(label.place, place))


def erase(session: ScanSession, place: Position, radius_px: float) -> None:
    check_within("the eraser's radius in pixels", radius_px, 0.5, 1000)
    if session.network.lines.tree.query(place)[0] > radius_px:
        raise UsageError("there is no traced line under the eraser", "Click on a coloured line.")
    session.save_edits("erasure", [*session.marks().edits, Erase(place, radius_px)])


def set_colour(session: ScanSession, colour: str) -> None:
    """Take another ink for the contours'."""
    session.save("change of ink", colour=colour or None)


def correct_number(session: ScanSession, place: Position, height: str) -> None:
    """Give its true value to a number that was misread."""
    value = _height(session, height)
    _correct(session, f"correction to {value:g}", place, value)


def drop_number(session: ScanSession, place: Position) -> None:
    """Set aside a number that is no height."""
    _correct(session, "removal of a number", place, None)


def join(session: ScanSession, start: Position, stop: Position) -> None:
    session.save_edits("join", [*session.marks().edits, Join(start, stop)])


def remove_edit(session: ScanSession, place: Position) -> None:
    edits = session.marks().edits
    kept = [edit for edit in edits if not _is_at(_place_of(edit), place)]
    if len(kept) == len(edits):
        raise UsageError("there is no repair there")
    session.save_edits("removal of a repair", kept)


def _place_of(edit: Edit) -> Position:
    return edit.start if isinstance(edit, Join) else edit.place


def set_control_point(
    session: ScanSession, place: Position, x: str, y: str, crs: str, enabled: bool = True
) -> None:
    """Add a point, or correct the one at this place."""
    points, crs = list(session.marks().control.points), _checked_crs(crs)
    if not (session.files.gcps.is_file() or frame_of(crs).is_geographic):
        points = []  # the margin's corners are in degrees
    point = ControlPoint(place, _coordinates(x, y, crs), enabled)
    at = next((i for i, each in enumerate(points) if _is_at(each.pixel, place)), len(points))
    points[at : at + 1] = [point]
    check_within("the number of control points", len(points), 1, MAX_CONTROL_POINTS)
    session.save_control("control point", ControlPoints(points, crs))


def remove_control_point(session: ScanSession, place: Position) -> None:
    control = session.marks().control
    kept = [point for point in control.points if not _is_at(point.pixel, place)]
    if len(kept) == len(control.points):
        raise UsageError("there is no control point there")
    crs = session.marks().settings.gcp_crs or control.crs
    session.save_control("removal of a control point", ControlPoints(kept, crs))


def set_crs(session: ScanSession, crs: str) -> None:
    """Set the CRS of the control points or, if there are none, of a world file."""
    crs = _checked_crs(crs)
    if session.files.gcps.is_file():
        session.save_control("coordinate system", replace(session.marks().control, crs=crs))
    else:
        session.save("coordinate system", gcp_crs=crs)


def undo(session: ScanSession) -> None:
    session.history.undo()


def redo(session: ScanSession) -> None:
    session.history.redo()


ALL: tuple[Callable[..., None], ...] = (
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


def _correct(session: ScanSession, name: str, place: Position, value: float | None) -> None:
    read = session.network.strokes.numbers
    if (number := number_at(read, place)) is None:
        raise UsageError("no number was read there", "Click on a violet number.")
    kept = [
        edit
        for edit in session.marks().edits
        if not (isinstance(edit, Correction) and number_at(read, edit.place) == number)
    ]
    session.save_edits(name, [*kept, Correction(number.place, value)])


def _relabel(session: ScanSession, name: str, labels: Sequence[Label]) -> None:
    network = session.network
    lines = {line_at(network, label.place) for label in labels}
    stored = _stored_labels(session)
    if stored and stored[0][0].on_map:  # the file stays in the form that its owner chose
        if (placement := session.marks().placement) is None:
            raise UsageError("these labels are kept on the map", "Mend the control points first.")
        xs, ys = placement.to_map(np.array([label.place for label in labels])).T
        given = np.column_stack(reproject(xs, ys, placement.crs, placement.given_crs)).tolist()
        labels = [Label((x, y), a.elevation, True) for a, (x, y) in zip(labels, given, strict=True)]
    kept = [label for label, in_pixels in stored if _line_of(network, in_pixels) not in lines]
    unit = stored[0][0].unit if stored else None
    session.save_labels(name, [*kept, *(replace(label, unit=unit) for label in labels)])


def _remove_labels(session: ScanSession, is_unwanted: Callable[[Label], bool]) -> None:
    stored = _stored_labels(session)
    kept = [label for label, in_pixels in stored if not is_unwanted(in_pixels)]
    if len(kept) == len(stored):
        raise UsageError("there is no label there to remove")
    session.save_labels("removal of a label", kept)


def _stored_labels(session: ScanSession) -> list[tuple[Label, Label]]:
    """List each label as the file has it, and in pixels."""
    path = session.files.labels
    return list(
        zip(read_labels(path) if path.is_file() else [], session.marks().labels, strict=True)
    )


def _line_of(network: Network, label: Label) -> int | None:
    return next((line for line, _ in snap(network, [label]).on_lines), None)


def _on_ink(network: Network, label: Label) -> Label:
    if (line := line_at(network, label.place)) is None:
        raise UsageError("there is no traced line there", "Click on a coloured line.")
    return Label(on_ink(network, line, label.place), round(label.elevation, 6))


def _is_at(one: Position, other: Position) -> bool:
    return math.dist(one, other) < _SAME_PLACE_PX


def _number(name: str, text: str) -> float:
    try:
        return parse_number(text)
    except ValueError as error:
        raise UsageError(f"{name} {error}", "Type a plain number, such as 1250.") from None


def _interval(session: ScanSession) -> float:
    if (interval := session.marks().settings.interval) is None:
        raise UsageError("the contour interval is not set", "Type it at the top left first.")
    return interval


def _height(session: ScanSession, text: str) -> float:
    height, unit_m = _number("the height", text), height_unit_m(session.marks().unit)
    check_within("the height", height, *(round(limit / unit_m) for limit in _HEIGHTS_M))
    return height


def _checked_crs(crs: str) -> str:
    crs = crs.strip()
    if not crs:
        raise UsageError("the coordinate system is not named", "Type one, such as EPSG:4267.")
    crs = f"EPSG:{crs}" if crs.isdecimal() else crs
    frame_of(crs)
    return crs


def _coordinates(x: str, y: str, crs: str) -> Position:
    """Parse plain numbers or, as a sheet's corners are printed, degrees and minutes."""
    if frame_of(crs).is_geographic and x.strip() and y.strip():
        try:
            x_deg, y_deg = parse_number(x), parse_number(y)
        except ValueError:
            place = parse_place(f"{y}, {x}")
            return place.lon, place.lat
        check_within("the longitude", x_deg, -360, 360)
        check_within("the latitude", y_deg, -90, 90)
    return _number("x", x), _number("y", y)
