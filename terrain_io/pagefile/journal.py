"""The journal of a commit, which lists the files that are being replaced.

It exists only while a commit is under way, or after one was interrupted. The folder may then hold
old files beside new ones, so readers refuse it. `pipelines/runtime/publish.py` writes the journal.
"""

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
    """The files that a commit puts in place and removes, by their paths within the folder."""

    put: list[str]
    remove: list[str]

    def encode(self) -> str:
        return json.dumps(self._asdict())


def read_journal(folder: Path) -> Journal | None:
    """Read a folder's journal, or return None if it has none."""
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
    """Make the error for a folder whose commit is not finished."""
    return ChangedError(
        "is partly old and partly new: a command is replacing its files, or was interrupted",
        "Wait for it, or run it again, which finishes the change.",
        path=folder,
    )


def refuse_half_replaced(paths: Iterable[StrPath]) -> None:
    """Refuse files, or Zarr stores, that are part of an unfinished commit in a folder above them.

    This runs for every raster that is opened, so it uses `os.path`, which is faster than `pathlib`.
    """
    real_folder = cache(os.path.realpath)
    wanted: set[str] = set()
    for path in map(os.path.abspath, paths):
        folder, name = os.path.split(path)
        is_link = os.path.islink(path)  # noqa: PTH114
        real_path = os.path.realpath(path) if is_link else real_folder(folder) + os.sep + name
        wanted |= {path, real_path}
    ancestors: set[str] = set()
    for folder in wanted:
        while folder not in ancestors:
            ancestors.add(folder)
            folder = os.path.dirname(folder)  # noqa: PTH120
    for folder in ancestors:
        if os.access(f"{folder}/{JOURNAL}", os.F_OK) and _journal_lists_any(Path(folder), wanted):
            raise half_replaced(Path(folder))


def _journal_lists_any(folder: Path, wanted: set[str]) -> bool:
    """Tell whether a folder's journal lists one of the `wanted` paths, or a file inside one."""
    with suppress(PermissionError):
        journal = read_journal(folder) or Journal([], [])
        listed = (folder / name for name in journal.put + journal.remove)
        return any(str(each) in wanted for path in listed for each in (path, *path.parents))
    return False
