"""Placing the records of a whole data base, where each file that is solved anchors the next."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from pipelines.maintain.placement import Placement, Task, place_records
from pipelines.workers import Workers
from terrain_io.errors import DataError, FormatError, TerrainError
from terrain_io.formats.layouts import DataFile


def place_all(
    tasks: Sequence[Task], bystanders: Sequence[Placement], workers: Workers
) -> tuple[dict[str, Placement], list[TerrainError]]:
    """The files whose records have places, by name, and why the others have none."""
    outcomes: dict[str, Placement | FormatError] = {}
    due = list(tasks)
    while due:
        found = workers.map("place", place_records, due, batch_size=8)
        outcomes |= {task.file.name: outcome for task, outcome in zip(due, found, strict=True)}
        placed = {name: each for name, each in outcomes.items() if isinstance(each, Placement)}
        tried = {task.file.name: task for task in (*tasks, *due)}
        tasks, due = list(tried.values()), []
        for task in tasks:
            neighbours = neighbours_of(task.file, [*placed.values(), *bystanders])
            is_open = task.file.name in placed and placed[task.file.name].left_over.count
            if is_open and _page_count(neighbours) > _page_count(task.neighbours):
                due.append(replace(task, neighbours=neighbours))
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


def _page_count(placements: Iterable[Placement]) -> int:
    return sum(each.page_count for each in placements)
