"""Sharing the out-of-date units among the workers, and resuming those of an earlier run."""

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

_STEP_NAME = "OUTDATA, REPLICATE"
_SOURCE_STATES_NAME = "source-states.json"


def resume_staged(staging: Path, units: list[Unit], ledger: Ledger) -> dict[str, Receipt]:
    """Return the receipts of the files that an interrupted, failed or held build left staged.

    A file is not resumed if one of its sources has been touched since, even if the source's bytes
    are the same. It may have been half written when that build read it.
    """
    states = {
        unit.name: fingerprint([ledger.stamp(file).state for file in unit.files]) for unit in units
    }
    untouched = set()
    with suppress(OSError, ValueError, AttributeError, TypeError):
        earlier = json.loads((staging / _SOURCE_STATES_NAME).read_bytes())
        untouched = {name for name, state in states.items() if earlier.get(name) == state}
    for path in (staging / RECEIPTS_FOLDER).glob("*.json"):
        if path.stem not in untouched:
            path.unlink()
    stage(staging, _SOURCE_STATES_NAME, json.dumps(states).encode())
    return _intact_receipts(staging, units)


def _intact_receipts(staging: Path, units: list[Unit]) -> dict[str, Receipt]:
    receipts = ((unit, read_receipt(staging, unit.name)) for unit in units)
    return {
        unit.name: receipt
        for unit, receipt in receipts
        if receipt and receipt.key == unit.key and is_intact(receipt, staging, Ledger())
    }


def stage_units(
    staging: Path, units: list[Unit], workers: Workers, step: StepRunner
) -> dict[str, Receipt]:
    """Compute the units: in one step, or in a step for each zone if steps can run in parallel."""
    if not isinstance(step, BranchingRunner) or not units:
        return step(_STEP_NAME, partial(_compute_missing, staging, units, workers))
    zones = defaultdict(list)
    for unit in units:
        zones[unit.parts[0].window.zone].append(unit)
    done_by_zone = dict.fromkeys(zones, 0)
    lock = threading.Lock()

    def report_progress(zone: int, label: str, count: int, total: int) -> None:
        """Report one zone's progress as part of the whole."""
        with lock:
            done_by_zone[zone] = len(zones[zone]) - total + count
            if workers.progress:
                workers.progress(label, sum(done_by_zone.values()), len(units))

    def run_zone(zone: int) -> dict[str, Receipt]:
        zone_workers = replace(workers, progress=partial(report_progress, zone))
        # Even a zone with one file goes to a worker, or the zones would compete for the GIL.
        alone_up_to = 1 if len(units) == 1 else 0
        work = partial(_compute_missing, staging, zones[zone], zone_workers, alone_up_to)
        return step(f"{_STEP_NAME} zone {zone:02}", work)

    branches = [partial(run_zone, zone) for zone in sorted(zones)]
    staged = step.side_by_side(branches, _zones_at_once(workers))
    receipts = {name: receipt for each in staged for name, receipt in each.items()}
    return {unit.name: receipts[unit.name] for unit in units}


def _zones_at_once(workers: Workers) -> int:
    if workers.scheduler:
        return ZONE_COUNT
    # With one zone to spare, no worker idles while a step starts or ends.
    return workers.local_count + 1 if workers.local_count > 1 else 1


def _compute_missing(
    staging: Path, units: list[Unit], workers: Workers, alone_up_to: int = 1
) -> dict[str, Receipt]:
    receipts = _intact_receipts(staging, units)  # A retry keeps what its earlier try finished.
    due = [unit for unit in units if unit.name not in receipts]
    computed = workers.map("build", partial(compute_unit, staging), due, alone_up_to=alone_up_to)
    return receipts | {unit.name: receipt for unit, receipt in zip(due, computed, strict=True)}
