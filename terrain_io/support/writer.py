"""Write files safely: never over an input, and wholly old or wholly new after a crash.

`replacing` is the way in. It has the caller write a temporary file beside the target, checks that
file, forces it to the disk, and renames it.
"""

import errno
import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from terrain_io.support.errors import OutputError, SamePlaceError, StrPath, TerrainError

IS_WINDOWS = os.name == "nt"

_DISK_FULL_ERRNOS = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
# The test for a full disk writes more than a library writes at once, or frees as it gives up.
_PROBE_BYTES = 2**22
_RENAME_PAUSES_S = (0.05, 0.2, 0.5, 1, 2)


def check_outputs(
    *outputs: StrPath | None, overwrite: bool, inputs: Iterable[StrPath | None] = ()
) -> None:
    """Refuse outputs that must not be written. Call it before long work, so as to fail early.

    An output must not be an input, another output or a folder, and may exist only with `overwrite`.
    """
    paths = [Path(output) for output in outputs if output]
    if len(paths) > 1 and len({path.resolve() for path in paths}) < len(paths):
        raise SamePlaceError("is named for two outputs", "Give each its own name.", path=paths[0])
    existing = list(filter(_file_identity, paths))
    if clash := next(same_files(existing, inputs), None):
        raise same_place(clash[0])
    for path in existing:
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
    existing = {identity: path for path in outputs if (identity := _file_identity(path))}
    if not existing:
        return
    for source in inputs:
        if source and (identity := _file_identity(source)) and identity in existing:
            yield existing[identity], source


def same_place(path: StrPath) -> SamePlaceError:
    """Make the error for an output that would replace an input."""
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
    """Yield a temporary path with the same suffix, and rename it to `path` if the block succeeds.

    `is_whole` reads the file back, for a library that may fail to write without saying so. With
    `durable=False` the file is not forced to the disk. That suits a file which a later commit will
    sync, or which can be made again.
    """
    check_outputs(path, overwrite=overwrite, inputs=inputs)
    # The path must be absolute, or a library may take "s3:" or "a::b" for a protocol.
    target = Path(path).absolute()
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{uuid.uuid4().hex}.partial{target.suffix}")
    try:
        with _reporting_full_disk(temporary):
            yield temporary
        if is_whole:
            _check_written(temporary, is_whole, path)
        if durable:
            sync(temporary)
        rename(temporary, target)
        if durable:
            sync(target.parent)
    except OSError as error:
        # The user has never heard of the temporary file, so the error names the target.
        if error.errno and error.filename in (None, str(temporary)):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def _reporting_full_disk(path: Path) -> Iterator[None]:
    """Raise the system's own error if a library fails to write `path` for lack of space."""
    try:
        yield
    except Exception as error:
        says_disk_is_full = getattr(error, "errno", None) in _DISK_FULL_ERRNOS
        if not says_disk_is_full and not isinstance(error, TerrainError):
            _check_free_space(path, _PROBE_BYTES)
        raise


def _check_written(path: Path, is_whole: Callable[[Path], bool], target: StrPath) -> None:
    """Refuse a file that a library has written, unless it reads back and the disk had room."""
    _check_free_space(path, 1)
    if not is_whole(path):
        _check_free_space(path, _PROBE_BYTES)
        remedy = "Check the disk's free space, and that the format can express the CRS."
        raise OutputError("does not read back as it was written", remedy, path=target)


def rename(source: Path, target: Path) -> None:
    """Rename `source` over `target`. On Windows, retry while a program has the target open."""
    for pause_s in _RENAME_PAUSES_S if IS_WINDOWS else ():
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause_s)
    source.replace(target)


def write_atomically(
    path: StrPath, content: str | bytes, *, overwrite: bool = True, durable: bool = True
) -> None:
    """Write text, as UTF-8, or bytes to a file by way of `replacing`."""
    with replacing(path, overwrite=overwrite, durable=durable) as temporary:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)


def remove(path: Path) -> None:
    """Delete a file, a folder or a link, if there is one. A link's target is left alone."""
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


def _check_free_space(path: Path, size_bytes: int) -> None:
    """Raise the system's error if the file cannot grow by `size_bytes`. The file is unchanged."""
    try:
        with path.open("ab", buffering=0) as file:
            end = file.tell()
            try:
                while size_bytes:
                    # The bytes are random because a file system might compress zeros.
                    size_bytes -= file.write(os.urandom(size_bytes))
            finally:
                file.truncate(end)
    except OSError as error:
        if error.errno in _DISK_FULL_ERRNOS:
            raise OSError(error.errno, error.strerror, str(path)) from None


def _file_identity(path: StrPath) -> tuple[int, int | str] | None:
    """Identify a file whatever its name or letter case. Return None if it does not exist."""
    try:
        status = os.stat(path)  # noqa: PTH116 - thousands of files
    except OSError:
        return None
    # Some network shares have no inode numbers.
    return status.st_dev, status.st_ino or os.path.realpath(path)
