"""Data bases written and read page by page from the 1992 report, with none of our code."""

import json
import struct
from hashlib import sha256
from pathlib import Path

import numpy as np

from pipelines.convert.run import convert as convert_in_parallel
from pipelines.runtime.workers import Workers
from tests.reader_1992 import boundary

EMPTY = 0x1FFF
# These are the sheets' first rows of pages.
NL_ROW, NM_ROW = boundary(44) // 31, boundary(48) // 31


def convert(*arguments, **options):
    return convert_in_parallel(*arguments, **{"workers": Workers(1), **options})


def sheet_of(row):
    """The letters of the sheet that holds a row of pages, and that sheet's first row."""
    for band in range(21):
        low, high = boundary(4 * band) // 31, boundary(4 * band + 4) // 31
        if low <= row < high:
            return f"N{chr(ord('A') + band)}", low
        if -high <= row < -low:
            return f"S{chr(ord('A') + band)}", -high
    raise AssertionError(row)


def random_words(rng, rows, columns, *, holes=0.3):
    """A block of pages' nodes, southern row first, with codes, voids and whole pages missing."""
    shape = 31 * rows + 1, 15 * columns + 1
    heights = np.where(rng.random(shape) < 0.1, EMPTY, rng.integers(0, 8191, shape))
    words = (heights | rng.integers(0, 8, shape) << 13).astype(np.uint16)
    is_hole = (rng.random((rows + 1, columns + 1)) < holes).repeat(31, 0).repeat(15, 1)
    words[is_hole[: shape[0], : shape[1]]] = EMPTY
    words[5, 5] = 321
    return words


def write_imw(folder, zone, first_row, first_column, words, *, is_kept=None, **manifest):
    """Write the pages that have something of their own, or those that `is_kept[row, column]`.

    The block's north row and east column are then held only as copies, unless they are empty.
    """
    files = {}
    for row, column in np.ndindex(len(words) // 31, words.shape[1] // 15):
        page = words[31 * row : 31 * row + 32, 15 * column : 15 * column + 16]
        if (page[:-1, :-1] != EMPTY).any() if is_kept is None else is_kept[row, column]:
            letters, base = sheet_of(first_row + row)
            slot = 100 * (first_row + row - base) + first_column + column
            files.setdefault(f"{letters}{zone:02d}", {})[slot] = page.astype(">u2").tobytes()
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, pages in files.items():
        index = bytearray(name.encode().ljust(6144, b"\0"))
        for record, slot in enumerate(pages, 7):
            struct.pack_into(">H", index, 2 * slot - 2, record)
        struct.pack_into(">H", index, 6142, 6 + len(pages))
        (Path(folder) / name).write_bytes(index + b"".join(pages.values()))
    if manifest:
        write_manifest(Path(folder), **manifest)
    return Path(folder)


def write_manifest(folder, datum="NAD27", elevation_offset_m=0, datum_shift="EPSG:1172"):
    files = {
        path.name: {
            "size_bytes": path.stat().st_size,
            "sha256": sha256(path.read_bytes()).hexdigest(),
        }
        for path in folder.glob("[NS]???")
    }
    described = {
        "datum": datum,
        "datum_shift": datum_shift,
        "elevation_offset_m": elevation_offset_m,
    }
    document = {"format": "crc-terrain", "version": 1, "layout": "imw", "files": files, **described}
    (folder / "terrain.json").write_text(json.dumps(document))


def without_rim(words):
    """As a build leaves it: no node is held only as a copy."""
    words[-1], words[:, -1] = EMPTY, EMPTY
    return words


def nodes_of(folder):
    """{(zone, x, y): word} for every word of every page that is not empty."""
    nodes = {}
    for path in Path(folder).glob("[NS]???"):
        data, band = path.read_bytes(), ord(path.name[1]) - ord("A")
        base = boundary(4 * band) if path.name[0] == "N" else -boundary(4 * band + 4)
        for slot, record in enumerate(struct.unpack(">3069H", data[4:6142]), 3):
            page = np.frombuffer(data, ">u2", 512 * bool(record), 1024 * max(record - 1, 0))
            for at in np.flatnonzero(page != EMPTY).tolist():
                x, y = 250 + 15 * (slot % 100) + at % 16, base + 31 * (slot // 100) + at // 16
                assert nodes.setdefault((int(path.name[2:]), x, y), int(page[at])) == page[at]
    return nodes


def tree_of(folder):
    """The bytes of every file under a folder, by name."""
    paths = (path for path in sorted(Path(folder).rglob("*")) if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
