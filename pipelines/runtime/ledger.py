"""The ledger: the digests of the files that a build read, and its small cached results.

With it, the next build reads again only the files whose size or time stamps have changed.
"""

import hashlib
import json
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import xxhash

from terrain_io.support.errors import FormatError
from terrain_io.support.writer import write_atomically

# Raise it with any change that can alter an output byte, or the shape of a cached result: every
# file is then computed again.
ALGORITHM_VERSION = 11

LEDGER_NAME = "ledger.json"

# A file that changes twice within one tick of its disk's clock keeps its time stamp. So a stamp is
# trusted, or "settled", only if the file had been left alone for this long.
_SETTLED_NS = 2 * 10**9
_DIGEST_STEP_BYTES = 2**18  # A part of this size stays in the processor's cache.
_CHECKSUM_KEY = "checksum"

FileState: TypeAlias = tuple[int, int, int]  # These are st_size, st_mtime_ns and st_ctime_ns.


class Stamp(NamedTuple):
    """A file's content digest, and the state of the file when it was taken."""

    size_bytes: int
    modified_ns: int
    changed_ns: int
    digest: str
    is_settled: bool
    sha256: str = ""  # Only a build that keeps a history takes this.

    @property
    def state(self) -> FileState:
        return self.size_bytes, self.modified_ns, self.changed_ns


def fingerprint(*parts: object) -> str:
    """Digest values that JSON can write, or whose repr is stable."""
    text = json.dumps([ALGORITHM_VERSION, *parts], default=repr, sort_keys=True)
    return xxhash.xxh3_128_hexdigest(text.encode())


def digest_bytes(data: bytes) -> str:
    return xxhash.xxh3_128_hexdigest(data)


def encode_checked(document: dict[str, Any]) -> bytes:
    """Write JSON that holds its own checksum, since damaged JSON may still be JSON."""
    body = json.dumps(document).encode()
    return body[:-1] + f', "{_CHECKSUM_KEY}": "{digest_bytes(body)}"}}'.encode()


def decode_checked(data: bytes, *, may_lack_checksum: bool = False) -> dict[str, Any]:
    """Read what `encode_checked` wrote. Raises `ValueError` if it has been altered."""
    document = json.loads(data)
    if not isinstance(document, dict):
        raise ValueError("it is not a JSON object")
    body = data.rpartition(f', "{_CHECKSUM_KEY}"'.encode())[0] + b"}"
    is_excused = may_lack_checksum and _CHECKSUM_KEY not in document
    if not is_excused and document.get(_CHECKSUM_KEY) != digest_bytes(body):
        raise ValueError("it does not match its checksum")
    return document


def file_state(path: str) -> FileState | None:
    try:
        status = os.stat(path)  # noqa: PTH116
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def digest_if_readable(path: Path) -> str | None:
    try:
        return take_stamp(str(path)).digest
    except (OSError, FormatError):
        return None


def take_stamp(path: str, *, with_sha256: bool = False) -> Stamp:
    """Read a file once, and return its digests and its state from just before the reading."""
    now_ns = time.time_ns()
    digest = xxhash.xxh3_128()
    sha256 = hashlib.sha256() if with_sha256 else None
    try:
        # On Windows, fstat gives another st_ctime than the stat that this is later compared with.
        status = os.stat(path)  # noqa: PTH116
        with open(path, "rb", buffering=0) as file:  # noqa: PTH123 - thousands of small files
            # A mapped file that is cut short meanwhile would kill the process.
            while part := file.read(_DIGEST_STEP_BYTES):
                digest.update(part)
                if sha256:
                    sha256.update(part)
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        cause = f"cannot be read ({error.strerror})"
        raise FormatError(
            cause, "Check the path and its permissions.", path=path, code="unreadable-file"
        ) from error
    # On Windows, st_ctime is when the file was created, so only st_mtime shows a recent change.
    is_settled = min(now_ns - status.st_ctime_ns, abs(now_ns - status.st_mtime_ns)) > _SETTLED_NS
    return Stamp(
        size_bytes=status.st_size,
        modified_ns=status.st_mtime_ns,
        changed_ns=status.st_ctime_ns,
        digest=digest.hexdigest(),
        is_settled=is_settled,
        sha256=sha256.hexdigest() if sha256 else "",
    )


class Ledger:
    """Digests of files, and results computed from them. Losing it costs only time.

    Threads may share one: each change is a single dict operation.
    """

    def __init__(self, path: Path | None = None, *, with_sha256: bool = False) -> None:
        self.with_sha256 = with_sha256
        # The old stamps and results are the last build's. Each is carried over when it is used.
        self._old_stamps: dict[str, Stamp] = {}
        self._old_results: dict[str, str] = {}
        self._stamps: dict[str, Stamp] = {}
        self._results: dict[str, str] = {}
        self._first_states: dict[str, FileState | None] = {}
        self._outputs: set[str] = set()
        self._key_collectors: list[set[str]] = []
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
            saved = decode_checked(path.read_bytes() if path else b"", may_lack_checksum=True)
            self._old_stamps = {name: Stamp(*stamp) for name, stamp in saved["stamps"].items()}
            # An early release wrote no checksum. Its results are dropped, as they may be damaged.
            self._old_results = dict(saved["results"] if _CHECKSUM_KEY in saved else {})

    def known_digest(self, path: str) -> str | None:
        """Recall a file's digest without reading it, if it is untouched since that was taken."""
        if stamp := self._stamps.get(path):
            return stamp.digest
        old = self._old_stamps.get(path)
        if not old or old.state != file_state(path):
            return None
        if self._wants_sha256(path) and not old.sha256:
            return None
        return self._stamps.setdefault(path, old).digest

    def stamp(self, path: str) -> Stamp:
        """Return an input's stamp. The file is read at most once in a run."""
        if self.known_digest(path) is None:
            self._stamps.setdefault(path, take_stamp(path, with_sha256=self._wants_sha256(path)))
        return self._stamps[path]

    def digest(self, path: str) -> str:
        return self.stamp(path).digest

    def sha256(self, path: str) -> str:
        return self.stamp(path).sha256 or take_stamp(path, with_sha256=True).sha256

    def _wants_sha256(self, path: str) -> bool:
        """Tell whether to take a file's SHA-256 at once. The history records it only of inputs."""
        return self.with_sha256 and path not in self._outputs

    def digest_output(self, path: Path) -> str | None:
        """Digest a file that the run itself may write, as it is now; None if it cannot be read."""
        name = str(path.absolute())
        self._outputs.add(name)
        if name in self._stamps and self._stamps[name].state != file_state(name):
            self._stamps.pop(name, None)
        try:
            return self.digest(name)
        except (OSError, FormatError):
            return None

    def watch(self, paths: Iterable[str]) -> None:
        """Note the state of files that may be read before they are digested."""
        for path in paths:
            self._first_states.setdefault(path, file_state(path))

    def changed(self, paths: Iterable[str] | None = None) -> list[str]:
        """List the digested inputs, or those among `paths`, touched since they were first seen.

        Equal bytes excuse nothing: the file may have been half written while it was read.
        """
        paths = self.files_read if paths is None else paths
        inputs = [path for path in paths if path not in self._outputs]
        return [path for path in inputs if self._has_changed(path, self.stamp(path))]

    def _has_changed(self, path: str, stamp: Stamp) -> bool:
        first_state = self._first_states.get(path, stamp.state)
        if first_state != stamp.state or file_state(path) != stamp.state:
            return True
        return not stamp.is_settled and digest_if_readable(Path(path)) != stamp.digest

    @property
    def files_read(self) -> list[str]:
        return list(self._stamps)

    @property
    def files_read_before(self) -> list[str]:
        return list(self._old_stamps)

    def record_stamps(self, stamps: Iterable[tuple[str, Stamp]]) -> None:
        """Add the stamps that workers took."""
        for path, stamp in stamps:
            known = self._stamps.setdefault(path, stamp)
            if (known.state, known.digest) != (stamp.state, stamp.digest):
                # Two workers read two versions of the file, so `changed` must list it.
                self._first_states[path] = None

    def recall(self, key: str) -> str | None:
        """Return the result that this build or the last remembered under a key, if any."""
        result_json = self._results.get(key, self._old_results.get(key))
        if result_json is not None:
            self.remember(key, result_json)
        return result_json

    def remember(self, key: str, result_json: str) -> None:
        self._results[key] = result_json
        for keys in self._key_collectors:
            keys.add(key)

    @contextmanager
    def noting_results(self) -> Iterator[set[str]]:
        """Yield a set that gains the key of each result recalled or remembered in the block."""
        keys: set[str] = set()
        self._key_collectors = [*self._key_collectors, keys]
        try:
            yield keys
        finally:
            self._key_collectors = [each for each in self._key_collectors if each is not keys]

    def save(self, path: Path) -> None:
        """Keep what this build used, and forget the rest."""
        stamps = {name: stamp for name, stamp in self._stamps.items() if stamp.is_settled}
        if (stamps, self._results) != (self._old_stamps, self._old_results):
            write_atomically(path, encode_checked({"stamps": stamps, "results": self._results}))
