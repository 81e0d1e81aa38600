"""Make hand-scaled files from any terrain, by reading off contours as a person would from a map."""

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
from terrain_io.support.arrays import Bools, Floats, Ints, groups_and_ranks, true_runs
from terrain_io.support.errors import DataError, StrPath, UsageError
from terrain_io.support.units import FOOT_M
from terrain_io.support.writer import check_outputs
from terrain_io.terrain import TerrainLike, as_terrain
from terrain_io.typed.nsline import CONFIRMED, Gap, format_track
from terrain_io.typed.sheet_text import Problems
from terrain_io.typed.surface import format_record

# A lookup gives a terrain's heights and codes at WGS84 (lat, lon).
Lookup: TypeAlias = Callable[[Floats, Floats], Samples]

# The terrain is sampled at this spacing along each grid line.
_STEP_M = 25
_STEPS_PER_NODE = SPACING_M // _STEP_M
# A central meridian is scaled only on the sheet to its east, so points are moved this far east.
_NUDGE_DEG = 1e-6
# A smaller change from one sample to the next, in the sheet's unit, is only rounding.
_FLAT_TOLERANCE = 0.002
# A longer line that meets no contour gets a spot height at each end.
_MAX_LENGTH_WITHOUT_ENTRY_M = 5000
# A datum shift can move the edge of a terrain this far into the next sheet.
_SLIVER_M = 300
_USUAL_INTERVAL_FT, _USUAL_INTERVAL_M = 50, 10


@dataclass(frozen=True)
class Scaling:
    """The contour interval, unit and datum of the map that is imitated."""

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
    """Write NS-line files from a terrain, and surface files too if it has surface codes.

    The terrain is read every 25 m along the north-south grid lines of each 1:50 000 sheet.

    Parameters
    ----------
    source : str, Path or Terrain
        A data base or a DEM.
    folder : str or Path
        The folder to write the files in.
    sheets : sequence of str, optional
        The sheets' numbers, such as "92G-06". The default is every sheet that the terrain has
        heights on.
    interval : float, optional
        The contour interval, a whole number in `unit`. The default is 50 ft, or 10 m.
    unit : {"ft", "m"}, default "ft"
        The unit of the heights that are written.
    datum : Datum or {"NAD27", "NAD83", "WGS84"}, optional
        The datum of the sheets. The default is NAD27.
    overwrite : bool, default False
        Whether to replace files that exist already.
    workers : Workers, optional
        The workers that scale the sheets in parallel.

    Returns
    -------
    list of str
        The names of the files that were written.

    Raises
    ------
    UsageError
        If a sheet's number, the interval, the unit or the datum is not valid.
    DataError
        If the terrain has no heights on a sheet that was named, or on any sheet at all.
    OutputError
        If a file exists already and `overwrite` is not set.

    Examples
    --------
    >>> scale_sheets("sample/db", "scaled", sheets=["92G-11"], interval=100)
    ['92G-11', 'X92G-11']
    """
    terrain = as_terrain(source)
    folder = Path(folder)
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
        names = [name for sheet_names in staged for name in sheet_names]
        publication.commit(names)
    return names


def scale_sheet(sheet: NtsSheet, lookup: Lookup, scaling: Scaling) -> dict[str, str]:
    """Make the text of one sheet's files, by name. There are none if the terrain only grazes it."""
    frame = SheetFrame(sheet, scaling.datum)
    window = frame.window
    columns = range(window.x0, window.x1)
    steps = range((window.y0 - 2) * _STEPS_PER_NODE, (window.y1 + 2) * _STEPS_PER_NODE)

    def lon_lat_at(step: Floats, column: Floats) -> Pair:
        return frame.datum.unproject(sheet.zone, column * SPACING_M, step * _STEP_M)

    lon, lat = approximate(lon_lat_at, steps, columns, tolerance=1e-8)
    is_inside = frame.contains(lon + _NUDGE_DEG, lat)
    heights_m, codes = lookup(*frame.datum.to_wgs84(lon, lat)[::-1])
    is_well_inside = frame.contains(lon, lat, OVERLAP_M + _SLIVER_M)
    if not (np.isfinite(heights_m) & is_well_inside).any():
        return {}
    heights = np.clip(heights_m.astype(float) / scaling.unit_m, LOWEST_HEIGHT, HIGHEST_HEIGHT)
    northings_m = np.array(steps) * _STEP_M
    tracks: dict[int, str] = {}
    records: list[str] = []
    for index in np.flatnonzero(is_inside.any(axis=1)).tolist():
        easting_m, is_line_inside = columns[index] * SPACING_M, is_inside[index]
        # The line runs one sample past the edge, or a contour between two sheets would be lost.
        is_on_sheet = is_line_inside | np.roll(is_line_inside, 1)
        tracks[easting_m] = _scale_line(
            easting_m, northings_m, heights[index], is_on_sheet, scaling
        )
        at_nodes = is_line_inside & (northings_m % SPACING_M == 0)
        if at_nodes.any():
            first_m = northings_m[at_nodes][0]
            records.append(format_record(easting_m, first_m, codes[index, at_nodes]))
    texts = {str(sheet): _confirm_doubted_lines(tracks, frame, scaling)}
    if codes[is_inside & (northings_m % SPACING_M == 0)].any():
        texts[f"X{sheet}"] = "".join(records)
    return texts


def _confirm_doubted_lines(tracks: dict[int, str], frame: SheetFrame, scaling: Scaling) -> str:
    """Join the grid lines into a file that passes CHECK without warnings.

    The terrain's own shape is no typing mistake. So each line that CHECK doubts is marked as
    confirmed, and a title states the unit if that is in doubt.
    """
    texts, eastings_m = dict(tracks), list(tracks)
    # A confirmed line becomes evidence against those beside it, so repeat until nothing changes.
    while True:
        text = "".join(texts.values())
        checked = check_ns_lines(text, frame, scaling.unit_m, Problems(str(frame.sheet)))
        last_lines = np.cumsum([track.count("\n") for track in texts.values()])
        places = [each.place for each in checked.findings if isinstance(each.place, int)]
        doubted_m = {eastings_m[index] for index in last_lines.searchsorted(places)}
        doubted_m |= {gap.easting_m for gap in checked.unscaled}
        marked = texts | {each: f"{tracks[each]}{CONFIRMED}\n" for each in doubted_m}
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
    easting_m: int, northings_m: Ints, heights: Floats, is_on_sheet: Bools, scaling: Scaling
) -> str:
    """Format one grid line's contours, gaps and spot heights.

    The samples run on past the sheet, so that two sheets treat a void on their shared edge alike.
    """
    is_void = np.isnan(heights)
    if is_void[is_on_sheet].all():
        gap = Gap(easting_m, *northings_m[is_on_sheet][[0, -1]])
        return format_track(easting_m, np.zeros(0, int), np.zeros(0), [gap])
    is_scaled = ~_mark_gaps(is_void, is_on_sheet)[is_on_sheet]
    heights = np.interp(northings_m[is_on_sheet], northings_m[~is_void], heights[~is_void])
    northings_m = northings_m[is_on_sheet]
    gap_runs = _runs_at_least(~is_scaled, 1)
    gaps = [Gap(easting_m, northings_m[first], northings_m[last]) for first, last in gap_runs]

    levels, positions = _crossings(heights, is_scaled, scaling.interval)
    # Contours alone would mislead beside water, beside a gap and on a plain. So spot heights mark
    # the ends of each level stretch, of each gap, and of a long line that meets no contour.
    is_flat = (np.abs(np.diff(heights)) < _FLAT_TOLERANCE) & is_scaled[:-1] & is_scaled[1:]
    flat_runs = _runs_at_least(is_flat, _STEPS_PER_NODE)
    ends = {end for first, last in flat_runs for end in (first, last + 1)}
    ends |= {end for first, last in gap_runs for end in (first - 1, last + 1)}
    if not levels.size and len(heights) * _STEP_M > _MAX_LENGTH_WITHOUT_ENTRY_M:
        ends |= {0, len(heights) - 1}
    spots = np.array([end for end in ends if 0 <= end < len(heights) and is_scaled[end]], int)

    levels = np.concatenate([levels, np.round(heights[spots]).astype(int)])
    positions = np.concatenate([positions, spots])
    order = np.argsort(positions, kind="stable")
    return format_track(easting_m, levels[order], northings_m[0] + positions[order] * _STEP_M, gaps)


def _mark_gaps(is_void: Bools, is_on_sheet: Bools) -> Bools:
    """Mark the voids to write as NO DATA: not short ones, nor a sliver at the terrain's edge."""
    sliver_steps = _SLIVER_M // _STEP_M
    is_gap = np.zeros(len(is_void), bool)
    for first, last in _runs_at_least(is_void, sliver_steps):
        is_terrain_edge = first == 0 or last == len(is_void) - 1
        is_sliver = np.count_nonzero(is_on_sheet[first : last + 1]) < sliver_steps
        is_gap[first : last + 1] = not (is_terrain_edge and is_sliver)
    return is_gap


def _crossings(heights: Floats, is_scaled: Bools, interval: int) -> tuple[Ints, Floats]:
    """Find the height of each contour that is crossed, and its position in fractional samples."""
    bands = np.floor(heights / interval).astype(int)
    changes = np.diff(bands) * (is_scaled[:-1] & is_scaled[1:])
    steps, nth = groups_and_ranks(np.abs(changes))
    levels = interval * (bands[steps] + np.where(changes[steps] > 0, nth + 1, -nth))
    return levels, steps + (levels - heights[steps]) / (heights[steps + 1] - heights[steps])


def _runs_at_least(mask: Bools, min_length: int) -> list[tuple[int, int]]:
    """List the (first, last) indices of each run of at least `min_length` true values."""
    return [
        (start, stop - 1) for start, stop in true_runs(mask).tolist() if stop - start >= min_length
    ]
