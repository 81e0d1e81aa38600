"""OUTDATA and REPLICATE for every file that is due: in one step, or in one a zone."""

import json
import threading
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from pipelines.build.compute import compute_unit
from pipelines.build.plan import Unit
from pipelines.build.receipts import RECEIPTS_FOLDER, Receipt, is_intact, read_receipt
from pipelines.runtime.ledger import Ledger, fingerprint
from pipelines.runtime.publish import stage
from pipelines.runtime.steps import BranchingRunner, StepRunner
from pipelines.runtime.workers import Workers
from terrain_io.geo.lattice import ZONE_COUNT

_STEP = "OUTDATA, REPLICATE"
_SOURCE_STATES = "source-states.json"


def resume_staged(staging: Path, units: list[Unit], ledger: Ledger) -> dict[str, Receipt]:
    """Find the work that an interrupted, failed or held attempt has left, and drop the rest.

    A source that has been touched since that attempt digested it may have been half written when
    it was read, even if its bytes are now the same again.
    """
    states = {
        unit.name: fingerprint([ledger.stamp(file).state for file in _files_of(unit)])
        for unit in units
    }
    untouched = set()
    with suppress(OSError, ValueError, AttributeError, TypeError):
        earlier = json.loads((staging / _SOURCE_STATES).read_bytes())
        untouched = {name for name, state in states.items() if earlier.get(name) == state}
    for path in (staging / RECEIPTS_FOLDER).glob("*.json"):
        if path.stem not in untouched:
            path.unlink()
    stage(staging, _SOURCE_STATES, json.dumps(states).encode())
    return already_staged(staging, units)


def _files_of(unit: Unit) -> list[str]:
    return [file for part in unit.parts for _, source in part.sources for file in source.files]


def already_staged(staging: Path, units: list[Unit]) -> dict[str, Receipt]:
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
