"""The one way to write a file: never over an input, and wholly old or wholly new after a crash."""

import errno
import os
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from terrain_io.support.errors import OutputError, SamePlaceError, StrPath, TerrainError

IS_WINDOWS = os.name == "nt"

_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
_PROBE_BYTES = 2**22  # more than a library writes at once, or frees as it gives up
_RENAME_PAUSES_S = (0.05, 0.2, 0.5, 1, 2)


def check_outputs(
    *outputs: StrPath | None, overwrite: bool, inputs: Iterable[StrPath | None] = ()
) -> None:
    """Refuse outputs that must not be written. Call it before long work, to refuse at once."""
    paths = [Path(output) for output in outputs if output]
    if len({path.resolve() for path in paths}) < len(paths):
        raise SamePlaceError("is named for two outputs", "Give each its own name.", path=paths[0])
    for path, _ in same_files(paths, inputs):
        raise same_place(path)
    for path in filter(_identity, paths):
        if path.is_dir():
            raise OutputError("is a folder", "Name a file.", path=path)
        if not overwrite:
            raise OutputError(
                "already exists", "Pass --overwrite to replace it.", path=path, code="output-exists"
            )


def same_files(
    outputs: Iterable[Path], inputs: Iterable[StrPath | None]
) -> Iterator[tuple[Path, StrPath]]:
    """Pair each output with the inputs that are the same file, whatever their names."""
    existing = {identity: path for path in outputs if (identity := _identity(path))}
    for each in inputs if existing else ():
        if each and (path := existing.get(_identity(each) or (0, 0))):
            yield path, each


def same_place(path: StrPath) -> SamePlaceError:
    return SamePlaceError("is both the source and the output", "Name another output.", path=path)


@contextmanager
def replacing(
    path: StrPath,
    *,
    overwrite: bool = True,
    inputs: Iterable[StrPath] = (),
    is_whole: Callable[[Path], bool] | None = None,
    durable: bool = True,
) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes `path` if the block ends well.

    `is_whole` reads the file back, for a library that may fail to write without saying so. A file
    that is not `durable` is not waited for: a later commit syncs it, or its loss costs only time.
    """
    check_outputs(path, overwrite=overwrite, inputs=inputs)
    target = Path(path).absolute()  # or a library may take "s3:" or "a::b" for a protocol
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{uuid.uuid4().hex}.partial{target.suffix}")
    try:
        with explaining_failure(temporary):
            yield temporary
        if is_whole:
            prove_whole(temporary, is_whole, shown=path)
        (sync if durable else _start_writing_out)(temporary)
        rename(temporary, target)
        if durable:
            sync(target.parent)
    except OSError as error:
        if error.errno and error.filename in (None, str(temporary)):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def explaining_failure(path: Path) -> Iterator[None]:
    """Raise the system's own error, if a library that writes `path` fails for want of room."""
    try:
        yield
    except Exception as error:
        if not isinstance(error, TerrainError) and getattr(error, "errno", None) not in _NO_ROOM:
            _require_room(path, _PROBE_BYTES)
        raise


def prove_whole(path: Path, is_whole: Callable[[Path], bool], shown: StrPath | None = None) -> None:
    """Refuse a file that a library has written, unless it reads back and the disk had room."""
    _require_room(path, 1)
    if not is_whole(path):
        _require_room(path, _PROBE_BYTES)
        remedy = "Check the disk's free space, and that the format can express the CRS."
        raise OutputError("does not read back as it was written", remedy, path=shown or path)


def rename(source: Path, target: Path) -> None:
    """Replace `target`. Windows refuses while any program is reading it, so wait a little."""
    for pause_s in _RENAME_PAUSES_S if IS_WINDOWS else ():
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause_s)
    source.replace(target)


def write_atomically(
    path: StrPath, content: str | bytes, *, overwrite: bool = True, durable: bool = True
) -> None:
    with replacing(path, overwrite=overwrite, durable=durable) as temporary:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)


def remove(path: Path) -> None:
    """Delete whatever has this name: a file, a folder, a link but not its target, or nothing."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def sync(path: Path) -> None:
    """Force a file, or a folder's list of names, to the disk."""
    if IS_WINDOWS and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if IS_WINDOWS else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _require_room(path: Path, size_bytes: int) -> None:
    """Raise the system's error if the file cannot grow by so much. Its bytes stay as they were."""
    try:
        with path.open("ab", buffering=0) as file:
            end = file.tell()
            try:
                while size_bytes:
                    size_bytes -= file.write(os.urandom(size_bytes))  # zeros might be compressed
            finally:
                file.truncate(end)
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise OSError(error.errno, error.strerror, str(path)) from None


def _start_writing_out(path: Path) -> None:
    """Let the disk work while we do, so that a later sync finds little left."""
    if sys.platform == "linux":
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _identity(path: StrPath) -> tuple[int, int | str] | None:
    """Name a file so that links and letter case do not matter; None if it does not exist."""
    try:
        status = Path(path).stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino or os.path.realpath(path)  # some shares have no inodes
