"""OUTDATA and REPLICATE for every file that is due: in one step, or in one a zone."""

import threading
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path

from pipelines.build.compute import compute_unit
from pipelines.build.plan import Unit
from pipelines.build.receipts import Receipt, is_intact, read_receipt
from pipelines.runtime.ledger import Ledger
from pipelines.runtime.steps import BranchingRunner, StepRunner
from pipelines.runtime.workers import Workers
from terrain_io.geo.lattice import ZONE_COUNT

_STEP = "OUTDATA, REPLICATE"


def already_staged(staging: Path, units: list[Unit]) -> dict[str, Receipt]:
    """Find the work that an interrupted, failed or held attempt has left."""
    found = ((unit, read_receipt(staging, unit.name)) for unit in units)
    return {
        unit.name: left
        for unit, left in found
        if left and left.key == unit.key and is_intact(left, staging, Ledger())
    }


def stage_units(
    staging: Path, units: list[Unit], workers: Workers, step: StepRunner
) -> dict[str, Receipt]:
    if not isinstance(step, BranchingRunner) or not units:
        return step(_STEP, partial(_stage, staging, units, workers))
    zones = defaultdict(list)
    for unit in units:
        zones[unit.parts[0].window.zone].append(unit)
    done, lock = dict.fromkeys(zones, 0), threading.Lock()

    def progress(zone: int, label: str, count: int, total: int) -> None:
        with lock:
            done[zone] = len(zones[zone]) - total + count
            if workers.progress:
                workers.progress(label, sum(done.values()), len(units))

    def run_zone(zone: int) -> dict[str, Receipt]:
        own = replace(workers, progress=partial(progress, zone))
        work = partial(_stage, staging, zones[zone], own, alone_up_to=1 if len(units) == 1 else 0)
        return step(f"{_STEP} zone {zone:02}", work)

    # One more zone than there are workers, so that none idles while a step starts or ends.
    count = workers.local_count
    width = ZONE_COUNT if workers.scheduler else count + 1 if count > 1 else 1
    staged = step.side_by_side([partial(run_zone, zone) for zone in sorted(zones)], width)
    receipts = {name: receipt for each in staged for name, receipt in each.items()}
    return {unit.name: receipts[unit.name] for unit in units}


def _stage(
    staging: Path, units: list[Unit], workers: Workers, alone_up_to: int = 1
) -> dict[str, Receipt]:
    receipts = already_staged(staging, units)  # by this step, if it is being tried again
    due = [unit for unit in units if unit.name not in receipts]
    computed = workers.map("build", partial(compute_unit, staging), due, alone_up_to=alone_up_to)
    return receipts | {unit.name: receipt for unit, receipt in zip(due, computed, strict=True)}
