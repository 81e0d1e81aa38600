"""A set of slots is one Python integer, a bit for each, so that a step north or east is a shift."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

Slots: TypeAlias = int


def set_of(slots: Iterable[int]) -> Slots:
    return sum(1 << slot for slot in slots)


def set_of_run(first: int, count: int) -> Slots:
    return ((1 << count) - 1) << first


def moved(slots: Slots, step: int) -> Slots:
    return slots << step if step > 0 else slots >> -step


def members(slots: Slots) -> Iterator[int]:
    while slots:
        yield (slots & -slots).bit_length() - 1
        slots &= slots - 1
