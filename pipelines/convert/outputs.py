"""Putting a conversion's files in place: all or none of them, and never over the source."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

from pipelines.convert.request import Request
from pipelines.runtime.publish import publishing, stage
from terrain_io.support.errors import DataError, first_few
from terrain_io.support.writer import check_outputs, replacing

Job = TypeVar("Job")


def nothing_to_convert(request: Request) -> DataError:
    """Make the error for an input that gives no value at all."""
    options = request.options
    missing = "surface code" if options.bands == "surface" else "value"
    where, also = (" in that area", ", and the area") if options.area else ("", "")
    return DataError(
        f"has no {missing} to write{where}",
        f"Check that it is the right one{also}.",
        path=request.source,
        code="no-height",
    )


@contextmanager
def single_file(request: Request, is_whole: Callable[[Path], bool] | None = None) -> Iterator[Path]:
    """Yield a temporary path, which replaces the destination if it is written without error."""
    with replacing(
        request.destination, overwrite=request.overwrite, inputs=request.inputs, is_whole=is_whole
    ) as path:
        yield path
        request.cache.refuse_changed()


def publish_files(
    request: Request,
    encode: Callable[[Job], Mapping[str, bytes]],
    jobs: Sequence[Job],
    lookalikes: str | None = None,
) -> list[str]:
    """Encode each job's files in parallel, and commit them all to the destination folder.

    Older files that match the glob `lookalikes` get a warning, since they could pass for this
    output.
    """
    folder = request.destination
    with publishing(folder) as publication:
        stager = _Stager(folder, publication.staging, request.overwrite, request.inputs)
        work = partial(request.workers.map, "convert", partial(stager.run, encode), jobs)
        names = [name for staged in request.step("CONVERT", work) for name in staged]
        if not names:
            raise nothing_to_convert(request)
        request.cache.refuse_changed()
        request.step("PUBLISH", partial(publication.commit, names))
    older = set(folder.glob(lookalikes) if lookalikes else ()) - {folder / name for name in names}
    warn_of_leftovers(request, sorted(older))
    return names


def warn_of_leftovers(request: Request, paths: Sequence[Path]) -> None:
    if paths:
        cause = "not from this conversion, and left untouched"
        request.warn("leftover-file", cause, first_few(paths, 1))


@dataclass(frozen=True)
class _Stager:
    """Stages a job's files on a worker. It is lighter to send there than a whole `Request`."""

    folder: Path
    staging: Path
    overwrite: bool
    inputs: set[Path]

    def run(self, encode: Callable[[Job], Mapping[str, bytes]], job: Job) -> list[str]:
        files = encode(job)
        for name, data in files.items():
            check_outputs(self.folder / name, overwrite=self.overwrite, inputs=self.inputs)
            stage(self.staging, name, data)
        return list(files)
