"""The records that found no place, told so that a person can see which to anchor."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from pipelines.repair.recovery.page_map import PageMap
from terrain_io.support.wording import counted, plural

_MOST_LISTED = 12


@dataclass(frozen=True)
class LeftOver:
    """The records that found no place, by their numbers in the file."""

    groups: list[list[int]] = field(default_factory=list)  # each fits together; one anchor will do
    flat: list[int] = field(default_factory=list)  # one word throughout, as open water is
    blank: list[int] = field(default_factory=list)  # nothing of their own

    @property
    def count(self) -> int:
        """The number of records that hold data."""
        return sum(map(len, self.groups)) + len(self.flat)

    def __str__(self) -> str:
        joined = [
            f"record {each[0]} with {len(each) - 1:,} more" for each in self.groups if each[1:]
        ]
        parts = _shortened(joined)
        if alone := sorted(each[0] for each in self.groups if not each[1:]):
            parts.append(f"lone {list_records(alone)}")
        if self.flat:
            parts.append(f"flat {list_records(self.flat)}")
        return f"{uncertain_places(self.count, 'orphaned record')}: {'; '.join(parts)}"


def uncertain_places(count: int, noun: str) -> str:
    places, are = plural(count, "place"), plural(count, "is", "are")
    return f"the {places} of {counted(count, noun)} {are} uncertain"


def list_records(numbers: Sequence[int]) -> str:
    """Format sorted numbers, like "records 7, 9..12"."""
    present = set(numbers)
    firsts = [number for number in numbers if number - 1 not in present]
    lasts = [number for number in numbers if number + 1 not in present]
    runs = [f"{a}..{b}" if a < b else str(a) for a, b in zip(firsts, lasts, strict=True)]
    return f"{plural(len(numbers), 'record')} {', '.join(_shortened(runs))}"


def _shortened(items: list[str]) -> list[str]:
    more = len(items) - _MOST_LISTED
    return [*items[:_MOST_LISTED], f"and {more:,} more"] if more > 0 else items


def left_over(page_map: PageMap) -> LeftOver:
    pieces, first = page_map.pieces, page_map.file.first_record
    groups, flat, blank = [], [], []
    for group in page_map.loose.values():
        filled = sorted(first + piece for piece in group.values() if not pieces.is_blank[piece])
        blank += [first + piece for piece in group.values() if pieces.is_blank[piece]]
        words = pieces.words[group[0]]
        if len(group) == 1 and words.min() == words.max():
            flat += filled
        elif filled:
            groups.append(filled)
    return LeftOver(groups, sorted(flat), sorted(blank))
