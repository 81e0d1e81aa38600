"""Reporting the records that could not be placed, so that a user can see which to anchor."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from pipelines.repair.recovery.page_map import PageMap
from terrain_io.support.errors import first_few
from terrain_io.support.wording import counted, plural

_MAX_LISTED = 12


@dataclass(frozen=True)
class UnplacedRecords:
    """The records that could not be placed, by their numbers in the file.

    Attributes
    ----------
    groups : list of list of int
        Sets of records that fit together, so that one anchor would place each set.
    flat : list of int
        Single records with one word throughout, such as open water.
    blank : list of int
        Records with no values of their own.
    """

    groups: list[list[int]] = field(default_factory=list)
    flat: list[int] = field(default_factory=list)
    blank: list[int] = field(default_factory=list)

    @property
    def count(self) -> int:
        """The number of records that hold data."""
        return sum(map(len, self.groups)) + len(self.flat)

    def __str__(self) -> str:
        joined = [
            f"record {each[0]} with {len(each) - 1:,} more" for each in self.groups if each[1:]
        ]
        parts = [first_few(joined, _MAX_LISTED, "; ")] if joined else []
        if alone := sorted(each[0] for each in self.groups if not each[1:]):
            parts.append(f"lone {list_records(alone)}")
        if self.flat:
            parts.append(f"flat {list_records(self.flat)}")
        return f"{_uncertain_places(self.count, 'orphaned record')}: {'; '.join(parts)}"


def describe_unchecked(count: int) -> str:
    """Describe the records that were placed only by the entries of a faulty index."""
    return (
        f"{_uncertain_places(count, 'record')}: {plural(count, 'it rests', 'they rest')}"
        " only on an index that has other entries wrong"
    )


def _uncertain_places(count: int, noun: str) -> str:
    """Make a phrase such as "the places of 3 records are uncertain"."""
    places, are = plural(count, "place"), plural(count, "is", "are")
    return f"the {places} of {counted(count, noun)} {are} uncertain"


def list_records(numbers: Sequence[int]) -> str:
    """Format sorted numbers, like "records 7, 9..12"."""
    present = set(numbers)
    firsts = [number for number in numbers if number - 1 not in present]
    lasts = [number for number in numbers if number + 1 not in present]
    runs = [f"{a}..{b}" if a < b else str(a) for a, b in zip(firsts, lasts, strict=True)]
    return f"{plural(len(numbers), 'record')} {first_few(runs, _MAX_LISTED)}"


def unplaced_records(page_map: PageMap) -> UnplacedRecords:
    pieces = page_map.pieces
    first = page_map.file.first_record
    groups, flat, blank = [], [], []
    for group in page_map.unplaced_groups.values():
        filled = sorted(first + piece for piece in group.values() if not pieces.is_blank[piece])
        blank += [first + piece for piece in group.values() if pieces.is_blank[piece]]
        words = pieces.words[group[0]]
        if len(group) == 1 and words.min() == words.max():
            flat += filled
        elif filled:
            groups.append(filled)
    return UnplacedRecords(groups, sorted(flat), sorted(blank))
