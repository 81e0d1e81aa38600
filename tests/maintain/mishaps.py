"""Every kind of damage that `reindex` is tried on, and the verdict on what it does.

Each kind changes one file in place, byte by byte and with none of our code. To try them on a real
data base, each on every file of it:

python -m tests.maintain.mishaps DB [SEEDS]
"""

import sys
from collections import Counter
from contextlib import contextmanager
from functools import lru_cache
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from terrain_io import TerrainError, open_database
from tests.maintain.damage import files_of, reindex, verify

PAGE = 1024


def reordered(data, order):
    """The bytes, with each four in the order that "abcd" has become."""
    fours = np.frombuffer(data, "u1").reshape(-1, 4)
    return fours[:, ["abcd".index(letter) for letter in order]].tobytes()


def in_bytes(change):
    """`change(head, body, at, rng)` gives the new file. `at` is where some page begins."""

    def damage(path, rng):
        data, start = path.read_bytes(), 0 if path.name.startswith("ZONE") else 6 * PAGE
        at = PAGE * int(rng.integers((len(data) - start) // PAGE))
        path.write_bytes(change(data[:start], data[start:], at, rng))

    return damage


def page_becomes(change, size=PAGE):
    return in_bytes(
        lambda head, body, at, rng: (
            head + body[:at] + change(body[at : at + size], rng) + body[at + size :]
        )
    )


def in_pages(order):
    """`order(numbers, rng)` gives the pages' new order."""

    def change(head, body, _, rng):
        pages = np.frombuffer(body, "u1").reshape(-1, PAGE)
        return head + pages[order(np.arange(len(pages)), rng)].tobytes()

    return in_bytes(change)


def two_swapped(items, rng):
    at = rng.choice(len(items), 2, replace=False)
    items[at] = items[at[::-1]]
    return items


def one_repeated(items, rng):
    first, second = rng.choice(len(items), 2, replace=False)
    items[first] = items[second]
    return items


def with_bit_flipped(data, rng):
    bits = np.unpackbits(np.frombuffer(data, "u1"))
    bits[rng.integers(len(bits))] ^= 1
    return np.packbits(bits).tobytes()


ANY_LAYOUT = {
    **{
        f"file as {order}": in_bytes(lambda head, body, *_, o=order: reordered(head + body, o))
        for order in ("badc", "cdab", "dcba")
    },
    **{
        f"pages as {order}": in_bytes(lambda head, body, *_, o=order: head + reordered(body, o))
        for order in ("badc", "dcba")
    },
    "later pages as badc": in_bytes(
        lambda head, body, at, _: head + body[:at] + reordered(body[at:], "badc")
    ),
    "page as badc": page_becomes(lambda page, _: reordered(page, "badc")),
    "page zeroed": page_becomes(lambda *_: bytes(PAGE)),
    "half a page zeroed": page_becomes(lambda *_: bytes(PAGE // 2), PAGE // 2),
    "later pages zeroed": in_bytes(
        lambda head, body, at, _: head + body[:at].ljust(len(body), b"\0")
    ),
    "all pages zeroed": in_bytes(lambda head, body, *_: head + bytes(len(body))),
    "page erased to ones": page_becomes(lambda *_: b"\xff" * PAGE),
    "page emptied": page_becomes(lambda *_: b"\x1f\xff" * (PAGE // 2)),
    "page of noise": page_becomes(lambda _, rng: rng.bytes(PAGE)),
    "bit flipped": page_becomes(with_bit_flipped),
    "page lost": page_becomes(lambda *_: b""),
    "first page lost": in_pages(lambda numbers, _: numbers[1:]),
    "page doubled": page_becomes(lambda page, _: 2 * page),
    "zeros inserted": page_becomes(lambda page, _: bytes(PAGE) + page),
    "empty page put first": in_bytes(lambda head, body, *_: head + b"\x1f\xff" * 512 + body),
    "page overwritten by another": in_pages(one_repeated),
    "two pages swapped": in_pages(two_swapped),
    "pages rotated": in_pages(lambda numbers, rng: np.roll(numbers, rng.integers(1, len(numbers)))),
    "first page put last": in_pages(lambda numbers, _: np.roll(numbers, -1)),
    "pages shuffled": in_pages(lambda numbers, rng: rng.permutation(numbers)),
    "cut at a page": in_bytes(lambda head, body, at, _: head + body[:at]),
    "cut in a page": in_bytes(lambda head, body, at, _: head + body[: at + 700]),
    "padded": in_bytes(lambda head, body, *_: head + body + bytes(2 * PAGE)),
    "end-of-file mark added": in_bytes(lambda head, body, *_: head + body + b"\x1a"),
    "row of words lost": page_becomes(lambda page, _: page[32:]),
    "copied as text": in_bytes(lambda head, body, *_: (head + body).replace(b"\n", b"\r\n")),
}


def in_index(change):
    """`change(slots, used, rng)` alters an IMW index. `used` lists the slots that have a page."""

    def damage(path, rng):
        data = path.read_bytes()
        order = "abcd" if data.startswith(path.name.encode()) else "dcba"
        words = np.frombuffer(reordered(data, order), ">u2").copy()
        change(words[2:3071], np.flatnonzero(words[2:3071]), rng)
        path.write_bytes(reordered(words.tobytes(), order))

    return damage


def slipped(steps, part):
    def change(slots, used, rng):
        first, last = np.sort(rng.choice(used[1:-1], 2, replace=False))
        span = {"all": np.s_[:], "end": np.s_[first:], "start": np.s_[:last]}.get(
            part, np.s_[first : last + 1]
        )
        slots[span] = np.roll(slots[span], rng.choice(steps))

    return in_index(change)


def in_entries(change):
    return in_index(lambda slots, used, rng: slots.put(used, change(slots[used], rng)))


def move_entry(slots, used, rng):
    at, to = rng.choice(used), rng.choice(np.flatnonzero(slots[:2800] == 0))
    slots[to], slots[at] = slots[at], 0


def overwrite_sector(fill):
    def change(slots, used, rng):
        sector = slots[rng.choice(used) // 256 * 256 :][:256]
        sector[:] = fill(sector, rng)

    return in_index(change)


IMW_INDEX = {
    "index one slot out": slipped([-1, 1], "all"),
    "index one row out": slipped([-100, 100], "all"),
    **{
        f"index's {part} slipped": slipped([-100, -2, -1, 1, 2, 100], part)
        for part in ("start", "middle", "end")
    },
    "entries off by one": in_entries(lambda entries, rng: entries + rng.choice([-1, 1])),
    "two entries swapped": in_entries(two_swapped),
    "entry doubled": in_entries(one_repeated),
    "entries lost": in_entries(lambda entries, rng: entries * (rng.random(len(entries)) < 0.8)),
    "entries as badc": in_entries(lambda entries, _: entries.byteswap()),
    "entry moved": in_index(move_entry),
    "index sector zeroed": overwrite_sector(lambda *_: 0),
    "index sector of noise": overwrite_sector(lambda old, rng: rng.integers(0, 2**16, len(old))),
    "index wiped": in_index(lambda slots, *_: slots.fill(0)),
    "index bit flipped": in_bytes(lambda head, body, _, rng: with_bit_flipped(head, rng) + body),
    "index as cdab": in_bytes(lambda head, body, *_: reordered(head, "cdab") + body),
}


def retyped(change):
    """`change(keys, rows, at, rng)` alters a ZONE index as a person types it. `at` is some row."""

    def damage(path, rng):
        index = path.with_suffix(".idx")
        lines = [line.split() for line in index.read_text().splitlines()]
        keys = {line[0]: float(line[1]) for line in lines if line[0] in ("northing", "pages")}
        rows = [[float(cell) for cell in line] for line in lines if line[0][0].isdigit()]
        change(keys, rows, int(rng.integers(len(rows))), rng)
        index.write_text("".join(f"{a} {b}\n" for a, b in [*keys.items(), *rows]))

    return damage


def mistyped(cell, unit):
    def change(keys, rows, at, rng):
        (keys if cell in keys else rows[at])[cell] += unit * int(rng.choice([-2, -1, 1, 2]))

    return retyped(change)


ZONE_INDEX = {
    "typed rightly": retyped(lambda *_: None),
    "row left out": retyped(lambda _, rows, at, __: rows.pop(at)),
    "row typed twice": retyped(lambda _, rows, at, __: rows.insert(at, rows[at])),
    "rows exchanged": retyped(lambda _, rows, at, __: rows.insert(at - 1, rows.pop(at))),
    "easting mistyped": mistyped(0, 7.5),
    "page number mistyped": mistyped(1, 1),
    "northing mistyped": mistyped("northing", 15.5),
    "count mistyped": mistyped("pages", 1),
    "index lost": lambda path, _: path.with_suffix(".idx").unlink(),
}


def kinds_for(name):
    return ANY_LAYOUT | (ZONE_INDEX if name.startswith("ZONE") else IMW_INDEX)


def pages_of(folder):
    found = {}
    for file in open_database(folder).files:
        pages = file.open().pages()
        places = product(
            [pages.zone], zip(pages.rows.tolist(), pages.columns.tolist(), strict=True)
        )
        found.update(zip(places, map(np.ndarray.tobytes, pages.words), strict=True))
    return found


def verdict(folder, truth, **options):
    """Reindex a damaged data base, and tell what came of it.

    "restored" and "refused" are right. After "unseen", the pages are as wrong as they were, and
    `verify` passes them, as it did before.
    """
    before = files_of(folder)
    try:
        is_ok = reindex(folder, **options).ok
    except TerrainError:
        is_ok = False
    if not is_ok and files_of(folder) != before:
        return "refused, but changed"
    pages = verified_pages(folder)
    if not is_ok:
        return "refused" if pages in (None, truth) else "refused, but passed"
    if pages == truth:
        return "restored"
    with folder_of(before) as original:
        return "unseen" if pages is not None and pages == verified_pages(original) else "wrong"


def verified_pages(folder):
    """The pages of a data base, or None if `verify` finds a fault in it."""
    return pages_of(folder) if verify(folder).ok else None


@contextmanager
def folder_of(files):
    """Yield a temporary folder that holds these files, given as bytes by name."""
    with TemporaryDirectory() as scratch:
        for name, data in files.items():
            Path(scratch, name).parent.mkdir(parents=True, exist_ok=True)
            Path(scratch, name).write_bytes(data)
        yield Path(scratch)


@lru_cache(maxsize=16)
def sound_copy(source, name, has_manifest, has_neighbours):
    """The files, and the pages, that each kind of damage to the file `name` starts from."""
    paths = source.glob(f"??{name[2:]}*" if has_neighbours else f"{name}*")
    with folder_of({path.name: path.read_bytes() for path in paths}) as folder:
        if has_manifest:
            reindex(folder)
        return files_of(folder), pages_of(folder)


def try_kind(source, name, kind, seed, *, has_manifest, has_neighbours, **options):
    """Damage a copy of the file `name` in the data base `source`, and give the verdict."""
    files, truth = sound_copy(source, name, has_manifest, has_neighbours)
    with folder_of(files) as folder:
        kinds_for(name)[kind](folder / name, np.random.default_rng([seed, *kind.encode()]))
        return verdict(folder, truth, **options)


if __name__ == "__main__":
    database, seeds = Path(sys.argv[1]), range(int(sys.argv[2]) if sys.argv[2:] else 1)
    counts = Counter()
    for file, seed in product(open_database(database).files, seeds):
        for kind, listed, joined, recover in product(kinds_for(file.name), *[(False, True)] * 3):
            if not (joined and file.is_zone_file):
                setting = {"has_manifest": listed, "has_neighbours": joined, "recover": recover}
                outcome = try_kind(database, file.name, kind, seed, **setting)
                counts["with terrain.json" if listed else "bare", outcome] += 1
                if outcome not in ("restored", "refused"):
                    sys.stdout.write(f"{file.name}, {kind}, seed {seed}, {setting}: {outcome}\n")
    for (setting, outcome), count in sorted(counts.items()):
        sys.stdout.write(f"{setting}: {count:,} {outcome}\n")
