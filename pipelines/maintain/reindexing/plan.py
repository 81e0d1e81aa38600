"""Placing the records of a whole data base, where each file that is solved anchors the next."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from pipelines.maintain.reindexing.placement import Placement, Task, place_records
from pipelines.workers import Workers
from terrain_io.errors import DataError, FormatError, TerrainError
from terrain_io.formats.layouts import DataFile


def place_all(
    tasks: Sequence[Task], bystanders: Sequence[Placement], workers: Workers
) -> tuple[dict[str, Placement], list[TerrainError]]:
    """The files whose records have places, by name, and why the others have none."""
    latest = {task.file.name: task for task in tasks}
    outcomes: dict[str, Placement | FormatError] = {}
    due = list(tasks)
    while due:
        found = workers.map("place", place_records, due, batch_size=8)
        for task, outcome in zip(due, found, strict=True):
            latest[task.file.name], outcomes[task.file.name] = task, outcome
        placed = {name: each for name, each in outcomes.items() if isinstance(each, Placement)}
        everyone = [*placed.values(), *bystanders]
        due = [
            replace(latest[name], neighbours=witnesses)
            for name, each in placed.items()
            if _page_count(witnesses := _witnesses(each, everyone))
            > _page_count(latest[name].neighbours)
        ]
    errors: list[TerrainError] = [e for e in outcomes.values() if isinstance(e, FormatError)]
    adrift = {
        name: each for name, each in placed.items() if each.left_over.count and not each.page_count
    }
    errors += [
        DataError(
            str(each.left_over),
            "Nothing ties them to the map: give --anchor RECORD=PLACE, or --guide DEM.",
            path=each.file.path,
        )
        for each in adrift.values()
    ]
    return {name: each for name, each in placed.items() if name not in adrift}, errors


def neighbours_of(file: DataFile, placements: Iterable[Placement]) -> list[Placement]:
    return [each for each in placements if file.adjoins(each.file)]


def _witnesses(placement: Placement, everyone: Iterable[Placement]) -> list[Placement]:
    """Any next file may help an unfinished one, but only a sound one may overrule a finished."""
    neighbours = neighbours_of(placement.file, everyone)
    if placement.left_over.count:
        return neighbours
    return [each for each in neighbours if placement.evidence and not each.evidence]


def _page_count(placements: Iterable[Placement]) -> int:
    return sum(each.page_count for each in placements)
