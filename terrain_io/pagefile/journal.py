"""The journal of a commit: while it is there, a folder may hold old files beside new ones."""

import json
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import NamedTuple

from terrain_io.support.errors import OutputError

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
