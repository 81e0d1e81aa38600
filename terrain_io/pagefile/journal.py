"""The journal of a commit: while it is there, a folder may hold old files beside new ones."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import NamedTuple

from terrain_io.support.errors import ChangedError, OutputError

STATE_FOLDER = ".terrain"
JOURNAL = f"{STATE_FOLDER}/commit.json"


class Journal(NamedTuple):
    """Names within the folder."""

    put: list[str]
    remove: list[str]

    def encode(self) -> str:
        return json.dumps(self._asdict())


def read_journal(folder: Path) -> Journal | None:
    """Read the journal of a commit that is under way or was interrupted; None if there is none."""
    path = folder / JOURNAL
    try:
        saved = json.loads(path.read_bytes())
        journal = Journal(list(saved["put"]), list(saved["remove"]))
        for name in journal.put + journal.remove:
            if PureWindowsPath(name).root or ".." in PurePosixPath(name).parts:
                raise ValueError(name)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, KeyError, TypeError, RecursionError):
        remedy = "Delete it, then build again with --full."
        raise OutputError("is damaged", remedy, path=path, code="damaged-file") from None
    return journal


def half_replaced(folder: Path) -> ChangedError:
    return ChangedError(
        "is partly old and partly new: a build, convert or reindex is replacing its files, or"
        " was interrupted",
        "Wait for it, or run it again, which finishes the change.",
        path=folder,
    )


def refuse_half_replaced(paths: Iterable[Path]) -> None:
    """Refuse files, or Zarr stores, that a commit in any folder above them has not finished."""
    wanted = {path.absolute() for path in paths}
    for folder in {above for path in wanted for above in path.parents} | wanted:
        with suppress(PermissionError):
            journal = read_journal(folder) or Journal([], [])
            promised = (folder / name for name in journal.put + journal.remove)
            if any(not wanted.isdisjoint([path, *path.parents]) for path in promised):
                raise half_replaced(folder)
