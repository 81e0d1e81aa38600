"""Saving the intermediate files of hand-scaled sheets, for `keep_stages`.

They go to a scratch folder first, because only when every source has loaded is it known that they
would replace none of its files.
"""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pipelines.runtime.publish import refuse_file_as_folder
from pipelines.sources.context import SourceContext
from terrain_io.pagefile.journal import STATE_FOLDER
from terrain_io.support.errors import TerrainError
from terrain_io.support.writer import check_outputs, write_atomically


@contextmanager
def keeping_stages(context: SourceContext, folder: Path | None) -> Iterator[None]:
    """Let the sources that load in this block save their stages, then copy those to `folder`."""
    if folder is None:
        yield
        return
    refuse_file_as_folder(folder)
    context.keep_stages = scratch = context.output / STATE_FOLDER / "stages"
    shutil.rmtree(scratch, ignore_errors=True)
    try:
        yield
    except TerrainError:
        with suppress(TerrainError):  # The good sheets' stages may help to mend the bad ones.
            _copy_stages(context, scratch, folder)
        raise
    else:
        _copy_stages(context, scratch, folder)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _copy_stages(context: SourceContext, scratch: Path, folder: Path) -> None:
    copies = {path: folder / path.name for path in scratch.glob("*")}
    bad_files = [error.path for error in context.errors]
    inputs = [context.recipe_path, *context.cache.ledger.files_read, *bad_files]
    check_outputs(*copies.values(), overwrite=True, inputs=inputs)
    for path, target in copies.items():
        write_atomically(target, path.read_bytes(), durable=False)
