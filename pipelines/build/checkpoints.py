"""The errors at the checkpoints, divided by the source that gave each its height."""

from collections.abc import Sequence

import numpy as np

from pipelines.build.gate.figures import SourceAccuracy
from pipelines.build.origins import height_sources
from pipelines.build.plan import Plan
from pipelines.build.receipts import origins_name
from pipelines.build.summary import SourceShare
from pipelines.sources.base import NO_ORIGIN
from terrain_io.geo.lattice import PAGE_STEP_Y, SPACING_M
from terrain_io.pagefile.database import Database
from terrain_io.support.arrays import Floats


def accuracy_by_source(
    plan: Plan,
    staged: Database,
    shares: Sequence[SourceShare],
    lats: Floats,
    lons: Floats,
    errors_m: Floats,
) -> list[SourceAccuracy]:
    """Credit each error to the source of the nearest node, as `terrain info --at` names it."""
    zones, easting_m, northing_m = staged.datum.locate(lons, lats)
    x, y = np.round(np.array([easting_m, northing_m]) / SPACING_M).astype(int)
    units, numbers = {unit.name: unit for unit in plan.units}, np.full(x.shape, NO_ORIGIN)
    for file in staged.files:
        if ((zones == file.zone) & np.isin(y // PAGE_STEP_Y, file.page_rows)).any():
            places = height_sources(file.path.parent / origins_name(file.name), zones, x, y)
            is_found = places != NO_ORIGIN
            numbers[is_found] = np.array(units[file.name].source_numbers)[places[is_found]]
    found = []
    for number, share in enumerate(shares):
        if (own_m := errors_m[numbers == number]).size:
            found.append(
                SourceAccuracy(
                    source=number + 1,
                    kind=share.kind,
                    path=share.path,
                    count=own_m.size,
                    rmse_m=round(float(np.sqrt(np.mean(np.square(own_m)))), 3),
                    mean_m=round(float(own_m.mean()), 3),
                    largest_m=round(float(own_m[np.abs(own_m).argmax()]), 3),
                )
            )
    return found
