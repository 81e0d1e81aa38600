"""What a build remembers about files, so that it reads again only those that changed."""

import json
import mmap
import os
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import xxhash

from terrain_io.support.errors import FormatError
from terrain_io.support.writer import write_atomically

# Raise it with any change that can alter an output byte, or the shape of a cached result: every
# file is then computed again.
ALGORITHM_VERSION = 7

LEDGER_NAME = "ledger.json"

# A file changed twice within one tick of its disk's clock keeps its time stamp.
_SETTLED_NS = 2 * 10**9
_DIGEST_STEP_BYTES = 2**26
_READ_WHOLE_BYTES = 2**18  # a smaller file is quicker to read at once than in steps


class Stamp(NamedTuple):
    """A file's content digest, and the state of the file when it was taken."""

    size_bytes: int
    modified_ns: int
    changed_ns: int
    digest: str
    is_settled: bool


def fingerprint(*parts: object) -> str:
    """Digest values that JSON can write, or whose repr is stable."""
    text = json.dumps([ALGORITHM_VERSION, *parts], default=repr, sort_keys=True)
    return xxhash.xxh3_128_hexdigest(text.encode())


def digest_bytes(data: bytes) -> str:
    return xxhash.xxh3_128_hexdigest(data)


def take_stamp(path: str) -> Stamp:
    now_ns = time.time_ns()
    digest = xxhash.xxh3_128()
    try:
        # On Windows, fstat gives another st_ctime than the stat that this is later compared with.
        status = os.stat(path)  # noqa: PTH116
        with open(path, "rb", buffering=0) as file:  # noqa: PTH123 - thousands of small files
            if (size_bytes := os.fstat(file.fileno()).st_size) < _READ_WHOLE_BYTES:
                digest.update(file.readall())
            else:
                for start in range(0, size_bytes, _DIGEST_STEP_BYTES):
                    length = min(_DIGEST_STEP_BYTES, size_bytes - start)
                    with mmap.mmap(
                        file.fileno(), length, access=mmap.ACCESS_READ, offset=start
                    ) as part:
                        digest.update(part)
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        cause = f"cannot be read ({error.strerror})"
        raise FormatError(
            cause, "Check the path and its permissions.", path=path, code="unreadable-file"
        ) from error
    # On Windows, st_ctime is when the file was created, so only st_mtime shows a recent change.
    is_settled = min(now_ns - status.st_ctime_ns, abs(now_ns - status.st_mtime_ns)) > _SETTLED_NS
    return Stamp(
        status.st_size, status.st_mtime_ns, status.st_ctime_ns, digest.hexdigest(), is_settled
    )


class Ledger:
    """Digests of files, and results computed from them. Losing it costs only time.

    Threads may share one: each change is a single dict operation, and nothing is ever removed.
    """

    def __init__(self, path: Path | None = None) -> None:
        self._old_stamps: dict[str, Stamp] = {}
        self._old_results: dict[str, str] = {}
        self._stamps: dict[str, Stamp] = {}
        self._results: dict[str, str] = {}
        try:
            saved: Any = json.loads(path.read_bytes()) if path else {"stamps": {}, "results": {}}
            self._old_stamps = {name: Stamp(*stamp) for name, stamp in saved["stamps"].items()}
            self._old_results = dict(saved["results"])
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            pass

    def known_digest(self, path: str) -> str | None:
        """Recall a file's digest without reading it, if it is untouched since that was taken."""
        if path not in self._stamps and (old := self._old_stamps.get(path)):
            try:
                status = os.stat(path)  # noqa: PTH116
            except OSError:
                return None
            if old[:3] == (status.st_size, status.st_mtime_ns, status.st_ctime_ns):
                self._stamps.setdefault(path, old)
        return self._stamps[path].digest if path in self._stamps else None

    def digest(self, path: str) -> str:
        if self.known_digest(path) is None:
            self._stamps.setdefault(path, take_stamp(path))
        return self._stamps[path].digest

    @property
    def files_read(self) -> list[str]:
        return list(self._stamps)

    @property
    def files_read_before(self) -> list[str]:
        return list(self._old_stamps)

    def record_stamps(self, stamps: Iterable[tuple[str, Stamp]]) -> None:
        self._stamps.update(stamps)

    def recall(self, key: str) -> str | None:
        if key in self._old_results:
            self._results.setdefault(key, self._old_results[key])
        return self._results.get(key)

    def remember(self, key: str, result_json: str) -> None:
        self._results[key] = result_json

    def save(self, path: Path) -> None:
        """Keep what this build used, and forget the rest."""
        stamps = {name: stamp for name, stamp in self._stamps.items() if stamp.is_settled}
        if (stamps, self._results) != (self._old_stamps, self._old_results):
            write_atomically(path, json.dumps({"stamps": stamps, "results": self._results}))
