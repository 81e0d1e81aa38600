"""Converting from an xarray object, which is computed once, chunk by chunk, into scratch stores.

The stores are then read like any other raster, so nothing lazy remains when the output is written.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import dask.base
import numpy as np

from pipelines.convert.detection import Input
from pipelines.convert.request import Request
from pipelines.runtime.workers import Workers
from terrain_io.exchange.scratch_store import ScratchStore, plan_scratch_store
from terrain_io.pagefile.database import is_database, open_database
from terrain_io.raster.archives import Address
from terrain_io.raster.door import open_raster
from terrain_io.raster.lattice_tile import LatticeTile, as_lattice_tile
from terrain_io.raster.tile_notes import notes_in
from terrain_io.raster.xarray_input import XarrayInput, datasets_in, origins_of
from terrain_io.support.errors import TerrainError, each_error
from terrain_io.support.findings import Finding, in_file, renamed

_OPTION_IN_MESSAGE = re.compile(r"`(crs|unit|nodata|variable)`( or --variable)?")


class XarraySource:
    """An xarray object as a conversion's source. Call `describe`, and then `compute`."""

    def __init__(self, request: Request, xarray_object: XarrayInput) -> None:
        self._request, self._xarray_object = request, xarray_object
        self._folder = request.scratch_folder()
        self._datasets = datasets_in(xarray_object)
        # The stores are numbered, because a name could be taken for a sheet, a unit or a side
        # layer.
        self._labels = {
            self._folder / f"{request.source}{number:04d}.zarr": label
            for number, label in enumerate(self._datasets)
        }
        self._stores: list[ScratchStore] = []

    def describe(self) -> Input:
        """Check the object and detect its kind, without computing any values."""
        overrides = self._request.options.overrides
        for path, label in self._labels.items():
            store = plan_scratch_store(self._datasets[label], path, overrides)
            self._stores.append(store)
            self._request.findings.extend(in_file(path, sorted(store.findings)))
        paths = list(self._labels)
        path = paths[0] if len(paths) == 1 else self._folder
        files = [file for origin in origins_of(self._xarray_object) for file in _files_of(origin)]
        tiles = list(filter(None, map(self._as_tile, paths)))
        if len(tiles) == len(paths):
            return Input("tiles", path, files, tiles)
        return Input("raster", path, files)

    def compute(self) -> None:
        """Write the values to the scratch stores, and warn if arithmetic has spoiled them."""
        request = self._request
        request.step("COMPUTE", partial(_compute, self._stores, request.workers))
        for store in self._stores:
            request.findings.extend(store.changed_voids(request.options.overrides))
        request.findings.extend(
            Finding.warning(
                "computed-codes",
                "its heights and `surface` were both computed, and no node is left"
                " without a code. Arithmetic on a Dataset changes the codes too: if you did not"
                " mean that, compute its elevation alone and `assign` it",
                path=store.path,
            )
            for store in self._stores
            if _has_shifted_codes(store)
        )

    @contextmanager
    def hiding_scratch_paths(self) -> Iterator[None]:
        """Make messages name the user's object and keywords, and not the scratch stores."""
        labels = {**self._labels, self._folder: str(self._request.source)}
        reword = partial(_in_users_terms, labels=labels)
        try:
            yield
        except TerrainError as error:
            for each in {error, *each_error(error)}:
                each.cause, each.remedy = reword(each.cause), reword(each.remedy)
                each.path = each.path and reword(each.path)
                if each.code == "bad-surface-codes":
                    each.remedy += " Arithmetic on a Dataset changes them too: use its elevation."
            raise
        self._request.findings[:] = renamed(reword, self._request.findings)

    def _as_tile(self, path: Path) -> LatticeTile | None:
        address, overrides = Address(str(path)), self._request.options.overrides
        with open_raster(address, overrides) as raster:
            return as_lattice_tile(raster, address, overrides)


def _in_users_terms(text: str, labels: Mapping[Path, str]) -> str:
    for path, label in labels.items():
        text = text.replace(str(path), label).replace(path.name, label)
    return _OPTION_IN_MESSAGE.sub(r"`\1=`", text)


def _has_shifted_codes(store: ScratchStore) -> bool:
    """Detect a sum or a clip of a whole Dataset of ours, which leaves no node with code 0."""
    variables = store.dataset.data_vars
    is_computed = not any("source" in each.encoding for each in variables.values())
    if "surface" not in variables or not is_computed or not notes_in(store.dataset.attrs):
        return False
    codes = store.arrays["surface"]
    return all((codes.blocks[at] > 0).all() for at in np.ndindex(codes.cdata_shape))


def _files_of(origin: Path) -> list[Path]:
    if origin.exists() and is_database(origin):
        return [path for file in open_database(origin).files for path in file.paths.values()]
    return [origin]


def _compute(stores: Sequence[ScratchStore], workers: Workers) -> None:
    """Compute on the named cluster, or else on the user's dask scheduler, or else on threads."""
    writings: list[Any] = [each for store in stores for each in store.writings()]
    if workers.scheduler and writings:
        from pipelines.runtime.cluster import connect

        with connect(workers.scheduler) as client:
            client.gather(client.compute(writings))
    elif dask.base.get_scheduler():
        dask.base.compute(*writings)
    else:
        # Dask's own pool would go on writing to the scratch folder after a failure.
        with ThreadPoolExecutor(workers.dask_options["num_workers"]) as threads:
            dask.base.compute(*writings, scheduler="threads", pool=threads)
    workers.map_threads(lambda copy: copy(), [each for store in stores for each in store.copies()])
    for store in stores:
        store.require_whole()
