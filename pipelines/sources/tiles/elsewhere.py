"""What a raster depends on that is no local file: a server's members, and a catalogue's word.

Each is noted in a small file among the raster's own, so that a change to it makes a rebuild.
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


def noted(context: SourceContext, address: Address, remote: Sequence[str]) -> tuple[str, ...]:
    """Name the note for a raster with these remote members; nothing, if it needs none."""
    if not (remote or address.listed):
        return ()
    text = repr((address.listed, _versions(context, remote)))

    def write(path: Path) -> list[Finding]:
        path.write_text(text, encoding="utf-8")
        return []

    return (str(context.cached_file(NOTE_SUFFIX, [], text, write)),)


def _versions(context: SourceContext, remote: Sequence[str]) -> list[str]:
    """Ask for each one's version. If one is not known, make one up, which no later build has."""
    if not remote:
        return []
    # The members of a remote list are not known until GDAL reads it.
    if not any(name.lower().endswith(".vrt") or is_tile_index(Address(name)) for name in remote):
        with suppress(TerrainError, OSError):  # GDAL may reach what we cannot, or else will say so
            versions = context.cache.mirror.versions(list(dict.fromkeys(remote)), context.workers)
            if all(versions):
                return versions
    return [uuid4().hex]
