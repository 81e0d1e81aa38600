"""A data base as NetCDF or Zarr."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from pipelines.convert.detection import Input
from pipelines.convert.outputs import single_file
from pipelines.convert.parts import by_zone, write_file_per_sheet
from pipelines.convert.reading import read_as_database
from pipelines.convert.request import Request
from pipelines.runtime.publish import publishing
from terrain_io.exchange import cf
from terrain_io.exchange.datasets import LatticePart
from terrain_io.raster.names import is_zarr
from terrain_io.support.errors import OutputError
from terrain_io.support.writer import replacing, same_place


def write_netcdf(request: Request, source: Input) -> list[str]:
    """Write a file a sheet; or, for a .nc name, one file."""
    database = read_as_database(request, source)
    if not request.names_one_file:
        return write_file_per_sheet(request, database, _encode_netcdf, ".nc")
    groups = {part.name: part.dataset() for part in by_zone(request, database)}
    with single_file(request, partial(cf.is_whole_netcdf, groups)) as path:
        request.step("CONVERT", partial(cf.write_netcdf, groups, path))
    return [request.destination.name]


def write_zarr(request: Request, source: Input) -> list[str]:
    store, parts = request.destination, by_zone(request, read_as_database(request, source))
    if any(map(is_zarr, request.inputs)):
        raise same_place(store)
    with publishing(store) as publication:
        former = cf.zarr_files(store)
        if former and not request.overwrite:
            raise OutputError(
                "already exists",
                "Pass --overwrite to replace it.",
                path=store,
                code="output-exists",
            )
        publication.discard()  # what a crashed run staged would pass for part of the store
        names = request.step("CONVERT", partial(_stage_zarr, request, parts, publication.staging))
        removals = sorted(set(former) - set(names))
        request.step("PUBLISH", partial(publication.commit, names, removals))
    for folder in sorted({up for name in removals for up in Path(name).parents}, reverse=True):
        with suppress(OSError):
            (store / folder).rmdir()  # only if empty
    return [store.name]


def _encode_netcdf(part: LatticePart) -> bytes:
    with TemporaryDirectory() as scratch:
        path, groups = Path(scratch) / f"{part.name}.nc", {"": part.dataset().load()}
        is_whole = partial(cf.is_whole_netcdf, groups)
        with replacing(path, is_whole=is_whole, durable=False) as temporary:
            cf.write_netcdf(groups, temporary)
        return path.read_bytes()


def _stage_zarr(request: Request, parts: list[LatticePart], staging: Path) -> list[str]:
    request.workers.map("convert", partial(_stage_zarr_group, staging), parts)
    cf.finish_zarr(staging, {part.name: part.grid.crs for part in parts})
    return cf.zarr_files(staging)


def _stage_zarr_group(staging: Path, part: LatticePart) -> None:
    cf.write_zarr_group(part.dataset(), staging / part.name)
