"""Making data bases and damaging them, byte by byte from the reports, with none of our code."""

import shutil
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

from pipelines.repair.reindex import reindex as reindex_in_parallel
from pipelines.runtime.workers import Workers
from pipelines.store.verify import verify as verify_in_parallel
from terrain_io import ErrorList
from tests.convert.pages import EMPTY, NL_ROW, without_rim, write_imw

reindex = partial(reindex_in_parallel, workers=Workers(1))
verify = partial(verify_in_parallel, workers=Workers(1))

ROW, COLUMN = NL_ROW + 3, 40  # By default, the south-west page lies here in zone 18.


def ground(rows, columns, seed=0):
    """The words of a block of pages: rolling land under trees, southern row first."""
    noise = np.random.default_rng(seed).normal(size=(31 * rows + 1, 15 * columns + 1))
    heights = 600 + 900 * ndimage.gaussian_filter(noise, 3)
    return without_rim(heights.astype(np.uint16) | 1 << 13)


def page_at(row, column, rows=1, columns=1):
    """The nodes of some pages in a block, with their shared edges."""
    return np.s_[31 * row : 31 * (row + rows) + 1, 15 * column : 15 * (column + columns) + 1]


def clear(words, row, column, rows=1, columns=1):
    words[page_at(row, column, rows, columns)][:-1, :-1] = EMPTY


def write(folder, words, row=ROW, column=COLUMN, **options):
    return write_imw(folder, 18, row, column, words, **options)


def place_of(row, column):
    """The middle of a page of zone 18, as a user would type it."""
    return f"18 {128.5 + 7.5 * column} {7.5 + 15.5 * row}"


@contextmanager
def editing(path):
    """Yield an IMW file's index (slot n is `index[n - 1]`) and its records, then save them."""
    words = np.fromfile(path, ">u2")
    yield words[:3072], words[3072:].reshape(-1, 32, 16)
    words.tofile(path)


def used_slots(index):
    return np.flatnonzero(index[2:-1]) + 2


def shuffle(path, *, keep=1.0, seed=0):
    """Shuffle the records and zero all but a share of the entries. Returns the new numbers."""
    rng = np.random.default_rng(seed)
    with editing(path) as (index, records):
        moves, slots = rng.permutation(len(records)), used_slots(index)
        records[moves] = records.copy()
        index[slots] = moves[index[slots] - 7] + 7
        index[rng.permutation(slots)[round(keep * len(slots)) :]] = 0
    return (moves + 7).tolist()


def pages_by_slot(path):
    words = np.fromfile(path, ">u2")
    records = words[3072:].reshape(-1, 512)
    return {slot + 1: records[words[slot] - 7].tobytes() for slot in used_slots(words[:3072])}


def as_pre1992(data):
    """Section 4.5: no name, and abcd written as dcba."""
    nameless = bytes(4) + data[4:]
    return b"".join(nameless[at : at + 4][::-1] for at in range(0, len(data), 4))


def write_zone(folder, words, runs, row=ROW, column=COLUMN):
    """A ZONE18 with, for each row of the block, the pages in `runs[row]`; and its typed index."""
    lines, pages = [f"northing {15.5 * row}"], []
    for up, run in enumerate(runs):
        lines.append(f"{125 + 7.5 * (column + run.start)} {len(pages) + 1}")
        pages += [words[page_at(up, along)].astype(">u2").tobytes() for along in run]
    Path(folder).mkdir(parents=True, exist_ok=True)
    (folder / "ZONE18").write_bytes(b"".join(pages))
    (folder / "ZONE18.idx").write_text("\n".join([*lines, f"pages {len(pages)}", ""]))
    return folder


def files_of(folder):
    """Every file's bytes, but for the lock."""
    paths = (path for path in Path(folder).rglob("*") if path.is_file() and path.name != "lock")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def refusal(path, **options):
    """The codes with which `reindex` refuses, having changed nothing."""
    folder = path if path.is_dir() else path.parent
    before = files_of(folder)
    with pytest.raises(ErrorList) as caught:
        reindex(path, **options)
    assert files_of(folder) == before
    return [error.code for error in caught.value.errors]


def make_bare(folder):
    """Take away every checksum: terrain.json, and the history's copies of it."""
    (folder / "terrain.json").unlink()
    shutil.rmtree(folder / "history", ignore_errors=True)
