"""Measuring the staged data base's errors at the surveyed checkpoints of a `[gate]`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pipelines.build.gate.figures import Accuracy, CheckedPoint, SourceAccuracy
from pipelines.build.origins import height_sources
from pipelines.build.plan import Plan
from pipelines.build.receipts import origins_name
from pipelines.build.summary import SourceShare
from pipelines.sources.base import NO_ORIGIN
from terrain_io.geo.lattice import PAGE_STEP_Y, SPACING_M
from terrain_io.pagefile.database import Database
from terrain_io.support.arrays import Floats, Ints
from terrain_io.support.errors import TerrainError, each_error, first_few
from terrain_io.support.findings import Finding
from terrain_io.terrain.opening import as_terrain
from terrain_io.typed.checkpoints import read_checkpoints

_WORST_POINTS = 20
_NAMES_SHOWN = 5


def check_table(table: Path) -> None:
    """Refuse a table that cannot be read, as far as that can be told without a data base."""
    try:
        read_checkpoints(table)
    except TerrainError as error:
        if all(each.code != "needs-terrain" for each in each_error(error)):
            raise


def measure_accuracy(
    table: Path,
    staged: Database,
    replaced: Database | None,
    plan: Plan,
    shares: Sequence[SourceShare],
) -> tuple[Accuracy, list[Finding]]:
    """Look up each checkpoint, and return the errors and any warnings.

    `replaced` holds the published files that differ, which show whether a height has been lost.
    """
    points = read_checkpoints(table, as_terrain(staged))
    errors_m = staged.lookup(points.lats, points.lons).elevation_m - points.heights_m
    known, unknown = np.flatnonzero(~np.isnan(errors_m)), np.flatnonzero(np.isnan(errors_m))
    accuracy = Accuracy(count=known.size, unknown=[points.names[at] for at in unknown])
    warnings = list(points.findings)
    if known.size:
        accuracy.rmse_m = _rmse_m(errors_m[known])
        accuracy.mean_m = round(float(errors_m[known].mean()), 3)
        numbers = _source_numbers(plan, staged, points.lats[known], points.lons[known])
        accuracy.by_source = _accuracy_by_source(shares, numbers, errors_m[known])
    for at in known[np.argsort(-np.abs(errors_m[known]), kind="stable")[:_WORST_POINTS]]:
        figures = points.lats[at], points.lons[at], points.heights_m[at], errors_m[at]
        accuracy.worst.append(CheckedPoint(points.names[at], *np.round(figures, 6).tolist()))
    if unknown.size:
        cause = f"there is no height at {first_few(accuracy.unknown, _NAMES_SHOWN)}"
        warnings.append(Finding.warning("no-height", cause, path=table))
        if replaced:
            before_m = replaced.lookup(points.lats[unknown], points.lons[unknown]).elevation_m
            accuracy.lost = [points.names[at] for at in unknown[~np.isnan(before_m)]]
    return accuracy, warnings


def _source_numbers(plan: Plan, staged: Database, lats: Floats, lons: Floats) -> Ints:
    """Find the source of the height of the node nearest each point, or else NO_ORIGIN."""
    zones, easting_m, northing_m = staged.datum.locate(lons, lats)
    x, y = np.round(np.array([easting_m, northing_m]) / SPACING_M).astype(int)
    units = {unit.name: unit for unit in plan.units}
    numbers = np.full(x.shape, NO_ORIGIN)
    for file in staged.files:
        if ((zones == file.zone) & np.isin(y // PAGE_STEP_Y, file.page_rows)).any():
            places = height_sources(file.path.parent / origins_name(file.name), zones, x, y)
            is_found = places != NO_ORIGIN
            numbers[is_found] = np.array(units[file.name].source_numbers)[places[is_found]]
    return numbers


def _accuracy_by_source(
    shares: Sequence[SourceShare], source_numbers: Ints, errors_m: Floats
) -> list[SourceAccuracy]:
    found = []
    for number, share in enumerate(shares):
        if (own_m := errors_m[source_numbers == number]).size:
            found.append(
                SourceAccuracy(
                    source=number + 1,
                    kind=share.kind,
                    path=share.path,
                    count=own_m.size,
                    rmse_m=_rmse_m(own_m),
                    mean_m=round(float(own_m.mean()), 3),
                    largest_m=round(float(own_m[np.abs(own_m).argmax()]), 3),
                )
            )
    return found


def _rmse_m(errors_m: Floats) -> float:
    return round(float(np.sqrt(np.mean(np.square(errors_m)))), 3)
