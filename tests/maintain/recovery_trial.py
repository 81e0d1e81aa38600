"""Damage each IMW file of a data base in turn, recover it, and count the pages.

python -m tests.maintain.recovery_trial DB
"""

import shutil
import sys
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from terrain_io import ErrorList
from tests.maintain.damage import editing, pages_by_slot, reindex, shuffle, used_slots


def wipe(path):
    with editing(path) as (index, _):
        index[2:] = 0


def garble_half(path):
    shuffle(path)
    with editing(path) as (index, records):
        slots = used_slots(index)[::2]
        index[slots] = np.random.default_rng(0).integers(7, 7 + len(records), len(slots))


# Each trial is a kind of damage, and whether terrain.json and the next files are there.
TRIALS = {
    "index gone": (wipe, True),
    "shuffled, index gone": (lambda path: shuffle(path, keep=0), True),
    "shuffled, index gone, alone": (lambda path: shuffle(path, keep=0), False),
    "shuffled, 5% of entries left, alone": (lambda path: shuffle(path, keep=0.05), False),
    "shuffled, half the entries garbled, alone": (garble_half, False),
}


def try_file(source, damage, has_company):
    """Its pages: all, put right, and put wrong."""
    company = [*source.parent.glob(f"??{source.name[2:]}"), source.with_name("terrain.json")]
    with TemporaryDirectory() as folder:
        for path in company if has_company else [source]:
            shutil.copy(path, folder)
        path, sound, found = Path(folder) / source.name, pages_by_slot(source), {}
        damage(path)
        with suppress(ErrorList):
            reindex(path, recover=True, accept=True)
            found = pages_by_slot(path)
    right = len(found.items() & sound.items())
    return len(sound), right, len(found) - right


if __name__ == "__main__":
    sources = sorted(Path(sys.argv[1]).glob("[NS][A-U][0-9][0-9]"))
    for name, trial in TRIALS.items():
        pages, right, wrong = np.array([try_file(source, *trial) for source in sources]).T
        sys.stdout.write(
            f"{name}: {(right == pages).sum()} of {len(pages)} files exact; "
            f"{right.sum() / pages.sum():.2%} of {pages.sum():,} pages right, {wrong.sum()} wrong\n"
        )
