"""Writing one file so that a reader, or a crash, finds it wholly old or wholly new."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from terrain_io.support.errors import OutputError, StrPath


def refuse_existing(path: StrPath, overwrite: bool) -> None:
    """Call before long work, so that a refusal comes at once."""
    if Path(path).is_dir():
        raise OutputError("is a folder", "Name a file.", path=path)
    if Path(path).exists() and not overwrite:
        raise OutputError("already exists", "Pass --overwrite to replace it.", path=path)


@contextmanager
def replacing(path: StrPath, *, overwrite: bool = True) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes `path` if the block ends well."""
    refuse_existing(path, overwrite)
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{uuid.uuid4().hex}.partial{target.suffix}")
    try:
        yield temporary
        sync(temporary)
        temporary.replace(target)
        sync(target.parent)
    finally:
        temporary.unlink(missing_ok=True)


def write_atomically(path: StrPath, content: str | bytes, *, overwrite: bool = True) -> None:
    with replacing(path, overwrite=overwrite) as temporary:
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
