"""The one way to write a file: never over an input, and wholly old or wholly new after a crash."""

import os
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from terrain_io.support.errors import OutputError, SamePlaceError, StrPath


def check_outputs(
    *outputs: StrPath | None, overwrite: bool, inputs: Iterable[StrPath | None] = ()
) -> None:
    """Refuse outputs that must not be written. Call it before long work, to refuse at once."""
    paths = [Path(output) for output in outputs if output]
    if len({path.resolve() for path in paths}) < len(paths):
        raise SamePlaceError("is named for two outputs", "Give each its own name.", path=paths[0])
    existing = {identity: path for path in paths if (identity := _identity(path))}
    for each in inputs if existing else ():
        if each and (path := existing.get(_identity(each) or (0, 0))):
            raise same_place(path)
    for path in existing.values():
        if path.is_dir():
            raise OutputError("is a folder", "Name a file.", path=path)
        if not overwrite:
            raise OutputError("already exists", "Pass --overwrite to replace it.", path=path)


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
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{uuid.uuid4().hex}.partial{target.suffix}")
    try:
        yield temporary
        if is_whole and not is_whole(temporary):
            remedy = "Check the disk's free space, and that the format can express the CRS."
            raise OutputError("does not read back as it was written", remedy, path=path)
        (sync if durable else _start_writing_out)(temporary)
        temporary.replace(target)
        if durable:
            sync(target.parent)
    except OSError as error:
        if error.errno and error.filename in (None, str(temporary)):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        temporary.unlink(missing_ok=True)


def write_atomically(
    path: StrPath, content: str | bytes, *, overwrite: bool = True, durable: bool = True
) -> None:
    with replacing(path, overwrite=overwrite, durable=durable) as temporary:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)


def sync(path: Path) -> None:
    """Force a file, or a folder's list of names, to the disk."""
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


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
