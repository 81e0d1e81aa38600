"""The journal of a commit: while it is there, a folder may hold old files beside new ones."""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import NamedTuple

from terrain_io.support.errors import ChangedError, OutputError, StrPath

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


def half_replaced(folder: StrPath) -> ChangedError:
    return ChangedError(
        "is partly old and partly new: a command is replacing its files, or was interrupted",
        "Wait for it, or run it again, which finishes the change.",
        path=folder,
    )


def refuse_half_replaced(paths: Iterable[StrPath]) -> None:
    """Refuse files, or Zarr stores, that a commit in any folder above them has not finished.

    Every raster comes through here as it is opened, and `pathlib` is too slow for that.
    """
    real_folder, wanted = cache(os.path.realpath), set()
    for path in map(os.path.abspath, paths):
        folder, name = os.path.split(path)
        is_link = os.path.islink(path)  # noqa: PTH114
        wanted |= {path, os.path.realpath(path) if is_link else real_folder(folder) + os.sep + name}
    folders: set[str] = set()
    for folder in wanted:
        while folder not in folders:
            folders.add(folder)
            folder = os.path.dirname(folder)  # noqa: PTH120
    for folder in folders:
        if os.access(f"{folder}/{JOURNAL}", os.F_OK) and _promises_any(Path(folder), wanted):
            raise half_replaced(Path(folder))


def _promises_any(folder: Path, wanted: set[str]) -> bool:
    with suppress(PermissionError):
        journal = read_journal(folder) or Journal([], [])
        promised = (folder / name for name in journal.put + journal.remove)
        return any(str(each) in wanted for path in promised for each in (path, *path.parents))
    return False
