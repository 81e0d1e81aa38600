"""Fetching one whole file, from where an earlier attempt or an earlier run left off."""

from contextlib import closing
from pathlib import Path

from pipelines.runtime.network.store import NoRangesError, RemoteFile
from pipelines.runtime.network.transfers import PassingError
from terrain_io.support.errors import ChangedError
from terrain_io.support.writer import rename, sync


def download(file: RemoteFile, target: Path, partial: Path) -> None:
    """Fetch a file by way of `partial`, which must be named for this version of it."""
    store, transfers = file.store, file.store.transfers
    can_resume = bool(file.version and file.size_bytes)
    if partial.is_symlink() or not can_resume:  # a link is lent by a cache that must not change
        partial.unlink(missing_ok=True)
    for folder in (partial.parent, target.parent):
        folder.mkdir(parents=True, exist_ok=True)
    with partial.open("ab") as data:

        def copy(start: int) -> None:
            transfers.expect(data.tell() - start)
            data.truncate(data.seek(start))
            with closing(store.read(file, start, None)) as chunks:
                for chunk in chunks:
                    data.write(chunk)
                    transfers.count(len(chunk))

        def attempt() -> None:
            is_begun = can_resume and data.tell() < (file.size_bytes or 0)
            try:
                copy(data.tell() if is_begun else 0)
            except NoRangesError:
                copy(0)
            if file.size_bytes not in (None, data.tell()):
                store.confirm(file)
                raise PassingError("it was cut short")

        transfers.expect(-data.tell())
        try:
            transfers.retrying(file.url, attempt, data.tell)
            store.confirm(file)
        except ChangedError:
            data.truncate(0)
            raise
    sync(partial)
    rename(partial, target)
