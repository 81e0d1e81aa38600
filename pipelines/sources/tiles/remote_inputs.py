"""Noting what a raster depends on that is not a local file, so that a change causes a rebuild.

A VRT may list members that are on a server, and a STAC catalogue may give a raster's scale or unit.
Their versions and values go in a small file, which then counts as one of the raster's own.
"""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from pipelines.runtime.remote import NOTE_SUFFIX
from pipelines.sources.context import SourceContext
from terrain_io.raster.archives import Address
from terrain_io.raster.names import is_tile_index
from terrain_io.support.errors import TerrainError
from terrain_io.support.findings import Finding


def version_note(
    context: SourceContext, address: Address, remote: Sequence[str]
) -> tuple[str, ...]:
    """Write the note for a raster with these `remote` members, if it needs one; return its path."""
    if not (remote or address.listed):
        return ()
    text = repr((address.listed, _versions(context, remote)))

    def write(path: Path) -> list[Finding]:
        path.write_text(text, encoding="utf-8")
        return []

    return (str(context.cached_file(NOTE_SUFFIX, [], text, write)),)


def _versions(context: SourceContext, remote: Sequence[str]) -> list[str]:
    """Ask for each file's version. If any is unknown, return a random one, to force a rebuild."""
    if not remote:
        return []
    # The members of a remote list are not known until GDAL reads it.
    if not any(name.lower().endswith(".vrt") or is_tile_index(Address(name)) for name in remote):
        # GDAL may be able to reach a server that we cannot. If not, it will report the error.
        with suppress(TerrainError, OSError):
            versions = context.cache.mirror.versions(list(dict.fromkeys(remote)), context.workers)
            if all(versions):
                return versions
    return [uuid4().hex]
