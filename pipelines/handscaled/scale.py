"""Scaling sheets from any terrain, as a person would from a map."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np

from pipelines.handscaled.check import sheet_unit_m
from pipelines.handscaled.check_file import check_ns_lines
from pipelines.handscaled.check_unit import unit_title
from pipelines.handscaled.handout import HIGHEST_HEIGHT, LOWEST_HEIGHT
from pipelines.runtime.publish import publishing, stage
from pipelines.runtime.workers import Workers
from terrain_io.geo.approximate import approximate
from terrain_io.geo.bilinear import Samples
from terrain_io.geo.datums import Datum, DatumName, Pair
from terrain_io.geo.lattice import SPACING_M
from terrain_io.geo.nts import NtsSheet, sheets_in
from terrain_io.geo.sheet_frame import SheetFrame
from terrain_io.geo.zones import OVERLAP_M
from terrain_io.support.arrays import Bools, Floats, Ints, owners_and_ranks, true_runs
from terrain_io.support.errors import DataError, StrPath, UsageError
from terrain_io.support.units import FOOT_M
from terrain_io.support.writer import check_outputs
from terrain_io.terrain import TerrainLike, as_terrain
from terrain_io.typed.nsline import CONFIRMED, Gap, format_track
from terrain_io.typed.sheet_text import Problems
from terrain_io.typed.surface import format_record

Lookup: TypeAlias = Callable[[Floats, Floats], Samples]  # of WGS84 (lat, lon)

_STEP_M = 25
_STEPS_PER_NODE = SPACING_M // _STEP_M
_NUDGE_DEG = 1e-6
_LEVEL = 0.002  # a change from step to step that is only rounding
_FEATURELESS_M = 5000
_SLIVER_M = 300  # a datum shift can move the edge of a terrain this far into the next sheet
_USUAL_INTERVAL_FT, _USUAL_INTERVAL_M = 50, 10


@dataclass(frozen=True)
class Scaling:
    """How a map is drawn."""

    interval: int = _USUAL_INTERVAL_FT
    unit_m: float = FOOT_M
    datum: Datum = field(default_factory=Datum)


def scale_sheets(
    source: TerrainLike,
    folder: StrPath,
    *,
    sheets: Sequence[str] | None = None,
    interval: float | None = None,
    unit: str = "ft",
    datum: Datum | DatumName | None = None,
    overwrite: bool = False,
    workers: Workers | None = None,
) -> list[str]:
    """Scale the terrain `source` into NS-line files in `folder`, and return their names.

    X files are written too, if it has surface codes. `sheets` are numbers such as "92G-06": by
    default, every sheet that it has heights for. Naming one that it has none for is a `DataError`.

    Heights and the contour `interval` are in `unit`, "ft" or "m". The interval is 50 ft or 10 m
    unless given, and the sheets' `datum` is NAD27.
    """
    terrain, folder = as_terrain(source), Path(folder)
    unit_m = sheet_unit_m(unit)
    if not isinstance(datum, Datum):
        datum = Datum(datum or "NAD27", terrain.datum.shift)
    scaling = Scaling(_whole_interval(interval, unit_m), unit_m, datum)
    named = [sheets] if isinstance(sheets, str) else sheets or ()
    wanted = sorted(set(map(NtsSheet.parse, named))) or sheets_in(*terrain.bounds)
    targets = [folder / f"{prefix}{sheet}" for sheet in wanted for prefix in ("", "X")]
    check_outputs(*targets, overwrite=overwrite, inputs=terrain.files)
    with publishing(folder) as publication:
        work = partial(_stage_sheet, terrain.lookup, scaling, publication.staging)
        staged = (workers or Workers()).map("scale", work, wanted)
        empty = [str(sheet) for sheet, names in zip(wanted, staged, strict=True) if not names]
        if not any(staged) or (named and empty):
            cause = f"sheet {', '.join(empty)}" if named else "any sheet of the NTS"
            remedy = f"It covers {terrain.bounds}; the sheets lie from 40 to 84 N, 48 to 144 W."
            raise DataError(
                f"has no heights on {cause}", remedy, path=terrain.path, code="no-height"
            )
        names = [name for own in staged for name in own]
        publication.commit(names)
    return names


def scale_sheet(sheet: NtsSheet, lookup: Lookup, scaling: Scaling) -> dict[str, str]:
    """Make the text of the sheet's files by name; none if the terrain hardly reaches it."""
    frame = SheetFrame(sheet, scaling.datum)
    window = frame.window
    columns = range(window.x0, window.x1)
    steps = range((window.y0 - 2) * _STEPS_PER_NODE, (window.y1 + 2) * _STEPS_PER_NODE)

    def place(step: Floats, column: Floats) -> Pair:
        return frame.datum.unproject(sheet.zone, column * SPACING_M, step * _STEP_M)

    lon, lat = approximate(place, steps, columns, tolerance=1e-8)
    # A central meridian is scaled once, on the sheet to its east.
    is_inside = frame.holds(lon + _NUDGE_DEG, lat)
    heights_m, codes = lookup(*frame.datum.to_wgs84(lon, lat)[::-1])
    is_well_inside = frame.holds(lon, lat, OVERLAP_M + _SLIVER_M)
    if not (np.isfinite(heights_m) & is_well_inside).any():
        return {}
    heights = np.clip(heights_m.astype(float) / scaling.unit_m, LOWEST_HEIGHT, HIGHEST_HEIGHT)
    northings_m = np.array(steps) * _STEP_M
    tracks: dict[int, str] = {}
    records: list[str] = []
    for index in np.flatnonzero(is_inside.any(axis=1)).tolist():
        easting_m, own = columns[index] * SPACING_M, is_inside[index]
        run = own | np.roll(own, 1)  # one step on, or a contour between two sheets is lost
        tracks[easting_m] = _scale_line(easting_m, northings_m, heights[index], run, scaling)
        at_nodes = own & (northings_m % SPACING_M == 0)
        if at_nodes.any():
            first_m = northings_m[at_nodes][0]
            records.append(format_record(easting_m, first_m, codes[index, at_nodes]))
    texts = {str(sheet): _vouched_for(tracks, frame, scaling)}
    if codes[is_inside & (northings_m % SPACING_M == 0)].any():
        texts[f"X{sheet}"] = "".join(records)
    return texts


def _vouched_for(tracks: dict[int, str], frame: SheetFrame, scaling: Scaling) -> str:
    """Join the lines, and tell CHECK what it would doubt in a typist's work: a unit, or a line."""
    texts, eastings_m = dict(tracks), list(tracks)
    while True:  # a confirmed line is evidence for those beside it, which may then be doubted
        text = "".join(texts.values())
        checked = check_ns_lines(text, frame, scaling.unit_m, Problems(str(frame.sheet)))
        last_lines = np.cumsum([track.count("\n") for track in texts.values()])
        places = [each.place for each in checked.findings if isinstance(each.place, int)]
        doubted = {eastings_m[index] for index in last_lines.searchsorted(places)}
        doubted |= {gap.easting_m for gap in checked.unscaled}
        marked = texts | {each: f"{tracks[each]}{CONFIRMED}\n" for each in doubted}
        if marked == texts:
            is_titled = scaling.unit_m == 1 or (checked.rim and checked.rim.unit_query)
            return f"{frame.sheet} {unit_title(scaling.unit_m)}\n{text}" if is_titled else text
        texts = marked


def _whole_interval(interval: float | None, unit_m: float) -> int:
    if interval is None:
        return _USUAL_INTERVAL_M if unit_m == 1 else _USUAL_INTERVAL_FT
    if not 1 <= interval <= 1000 or interval != math.floor(interval):
        raise UsageError(f"the contour interval is {interval:g}", "Give a whole number up to 1000.")
    return int(interval)


def _stage_sheet(lookup: Lookup, scaling: Scaling, staging: Path, sheet: NtsSheet) -> list[str]:
    texts = scale_sheet(sheet, lookup, scaling)
    for name, text in texts.items():
        stage(staging, name, text.encode())
    return list(texts)


def _scale_line(
    easting_m: int, northings_m: Ints, heights: Floats, run: Bools, scaling: Scaling
) -> str:
    """List contours, and spot heights where they would mislead: by water, voids and on plains.

    The line is sampled beyond its `run` on the sheet, so that both sheets treat a void on their
    shared edge alike.
    """
    is_gap = np.zeros(len(heights), bool)
    for first, last in _runs(np.isnan(heights), _SLIVER_M // _STEP_M):
        is_terrain_edge = first == 0 or last == len(heights) - 1
        is_sliver = np.count_nonzero(run[first : last + 1]) < _SLIVER_M // _STEP_M
        is_gap[first : last + 1] = not (is_terrain_edge and is_sliver)
    is_void = np.isnan(heights)
    if is_void[run].all():
        gap = Gap(easting_m, *northings_m[run][[0, -1]])
        return format_track(easting_m, np.zeros(0, int), np.zeros(0), [gap])
    heights = np.interp(northings_m[run], northings_m[~is_void], heights[~is_void])
    northings_m, is_scaled = northings_m[run], ~is_gap[run]
    voids = _runs(~is_scaled, 1)
    gaps = [Gap(easting_m, northings_m[first], northings_m[last]) for first, last in voids]
    levels, places = _crossings(heights, is_scaled, scaling.interval)
    is_flat = (np.abs(np.diff(heights)) < _LEVEL) & is_scaled[:-1] & is_scaled[1:]
    spots = {end for first, last in _runs(is_flat, _STEPS_PER_NODE) for end in (first, last + 1)}
    spots |= {end for first, last in voids for end in (first - 1, last + 1)}
    if not levels.size and len(heights) * _STEP_M > _FEATURELESS_M:
        spots |= {0, len(heights) - 1}
    marked = np.array([end for end in spots if 0 <= end < len(heights) and is_scaled[end]], int)
    levels = np.concatenate([levels, np.round(heights[marked]).astype(int)])
    places = np.concatenate([places, marked])
    order = np.argsort(places, kind="stable")
    return format_track(easting_m, levels[order], northings_m[0] + places[order] * _STEP_M, gaps)


def _crossings(heights: Floats, is_scaled: Bools, interval: int) -> tuple[Ints, Floats]:
    """Find each contour met, and where, in steps along the line."""
    bands = np.floor(heights / interval).astype(int)
    changes = np.diff(bands) * (is_scaled[:-1] & is_scaled[1:])
    steps, nth = owners_and_ranks(np.abs(changes))
    levels = interval * (bands[steps] + np.where(changes[steps] > 0, nth + 1, -nth))
    return levels, steps + (levels - heights[steps]) / (heights[steps + 1] - heights[steps])


def _runs(is_in: Bools, least: int) -> list[tuple[int, int]]:
    """List (first, last) of each run of at least `least` true values."""
    return [(start, stop - 1) for start, stop in true_runs(is_in).tolist() if stop - start >= least]
