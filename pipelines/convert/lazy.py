"""Opening a recipe as a lazy xarray Dataset on any grid."""

import atexit
import shutil
import warnings
from collections.abc import Iterable, Sequence
from functools import partial, reduce
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pipelines.convert.arguments import area_argument, check_values
from pipelines.convert.blocks import BLOCK_NODES
from pipelines.convert.detection import Input
from pipelines.convert.grids import open_one_grid
from pipelines.convert.mosaics import read_mosaic
from pipelines.convert.outputs import nothing_to_convert
from pipelines.convert.request import ConvertOptions, Request
from pipelines.mosaic.mosaic import Mosaic
from pipelines.recipe.reading import Recipe, load_recipe
from pipelines.runtime.cache import Cache
from pipelines.runtime.remote import naming_urls_in_errors
from pipelines.runtime.steps import run_directly
from pipelines.runtime.workers import Workers
from terrain_io.exchange.datasets import SAMPLED_ATTRIBUTES, grid_dataset, with_vertical_datum
from terrain_io.geo.grid import Grid
from terrain_io.geo.lattice import Window, north_up_part
from terrain_io.geo.targets import GridTarget
from terrain_io.raster.cf_axes import axes_of
from terrain_io.raster.posts import ClassOverrides
from terrain_io.raster.xarray_input import datasets_in
from terrain_io.raster.xarray_raster import XarrayRaster
from terrain_io.support.errors import StrPath, UsageError
from terrain_io.support.findings import Finding, warning_texts


@naming_urls_in_errors()
def open_recipe(
    recipe: StrPath | Recipe,
    *,
    crs: str | None = None,
    resolution_m: float | None = None,
    area: str | Sequence[float] | Sequence[str] | None = None,
    like: xr.DataArray | xr.Dataset | None = None,
    workers: Workers | None = None,
) -> xr.Dataset:
    """Open a recipe's sources, laid in order, as a lazy Dataset. No data base is built.

    The sources are found and checked now, and sampled only where values are asked for. Any guess
    or suspected fault is issued as a Python warning.

    Parameters
    ----------
    recipe : path or Recipe
        The recipe. Its `[gate]` and `[[export]]` tables play no part.
    crs : str, optional
        The grid's CRS. By default it is the UTM zone of the ground, or EPSG:4326 for several.
    resolution_m : float, optional
        The spacing of the posts, in metres; 500 by default.
    area : box, polygon file or sheets, optional
        The ground to keep, written as a recipe's `area` is.
    like : DataArray or Dataset, optional
        An array whose grid is sampled on, in place of `crs` and `resolution_m`.
    workers : Workers, optional
        The processes that check the sources. By default, one for each core.

    Returns
    -------
    xarray.Dataset
        `elevation` in float32 metres, NaN where unknown, and `surface` codes, 0 where unknown.

    Raises
    ------
    TerrainError
        If the recipe or a source is bad, or gives no ground.

    Examples
    --------
    >>> city = open_recipe("sample/recipe.toml", resolution_m=100, area=[-84.3, 36.5, -84.2, 36.6])
    >>> 300 < float(city.elevation.mean()) < 900
    True
    """
    recipe = recipe if isinstance(recipe, Recipe) else load_recipe(recipe)
    if like is not None and (crs or resolution_m):
        raise UsageError("`like` gives the whole grid", "Leave out `crs` and `resolution_m`.")
    options = ConvertOptions(
        to_crs=crs and str(crs),
        resolution_m=resolution_m,
        area=None if area is None else area_argument(area),
    )
    check_values(options)
    # Any array taken from the Dataset may need the cache, for as long as the program runs.
    scratch, path = Path(mkdtemp(prefix="terrain-")), recipe.folder / recipe.name
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    request = Request(
        source=path,
        destination=scratch,
        to="zarr",
        overwrite=False,
        options=options,
        workers=workers or Workers(),
        step=run_directly,
        scratch=scratch,
        cache=Cache(scratch),
    )
    source = Input("recipe", path, [path], recipe=recipe)
    if like is None:
        mosaic = open_one_grid(request, source).mosaic
        if not mosaic.windows():
            raise nothing_to_convert(request)
        extent = reduce(Window.union, mosaic.windows())
    else:
        target, extent = GridTarget.through(recipe.datum, _grid_of(like))
        mosaic = read_mosaic(request, source, target)
    _warn(request.findings)
    dataset = with_vertical_datum(_as_dataset(mosaic, extent, path), source.vertical_datum)
    return dataset if like is None else _with_coordinates_of(like, dataset)


def _first_gridded_array(like: xr.DataArray | xr.Dataset) -> xr.DataArray:
    arrays = [like] if isinstance(like, xr.DataArray) else list(like.data_vars.values())
    if not (gridded := list(filter(axes_of, arrays))):
        raise UsageError("`like` has no grid", "It needs evenly spaced x and y, or lon and lat.")
    return gridded[0]


def _with_coordinates_of(like: xr.DataArray | xr.Dataset, dataset: xr.Dataset) -> xr.Dataset:
    """Copy the exact names and values of `like`'s axes, since xarray aligns only equal labels."""
    for ours, theirs in zip("yx", axes_of(_first_gridded_array(like)) or (), strict=True):
        own, labels = dataset[ours], np.sort(like[theirs].values)[:: -1 if ours == "y" else 1]
        if np.allclose(own, labels, rtol=0, atol=abs(float(own[1] - own[0])) / 2):
            dataset = dataset.assign_coords({ours: (ours, labels, own.attrs)})
        if ours != theirs:
            dataset = dataset.rename({ours: theirs})
            for variable in dataset.data_vars.values():
                variable.encoding["preferred_chunks"] = dict.fromkeys(variable.dims, BLOCK_NODES)
    return dataset


def _grid_of(like: xr.DataArray | xr.Dataset) -> Grid:
    """Find the grid of an xarray object, whatever its values mean."""
    first = _first_gridded_array(like)
    bare = first.copy(deep=False).rename("grid")
    bare.attrs = {k: v for k, v in first.attrs.items() if k in ("grid_mapping", "crs")}
    (dataset,) = datasets_in(bare).values()
    # Opening it as classes skips every check on units and heights.
    return XarrayRaster(dataset, "like", ClassOverrides()).grid


def _as_dataset(mosaic: Mosaic, extent: Window, path: Path) -> xr.Dataset:
    heights, codes = (partial(_read, mosaic, extent, layer) for layer in ("heights_m", "codes"))
    raw = grid_dataset(
        mosaic.target.grid(extent), heights, codes, SAMPLED_ATTRIBUTES, as_float=True
    )
    dataset = xr.decode_cf(raw, decode_coords="all")
    for variable in dataset.data_vars.values():
        variable.encoding["source"] = str(path)
        variable.encoding["preferred_chunks"] = {"y": BLOCK_NODES, "x": BLOCK_NODES}
    return dataset


def _read(mosaic: Mosaic, extent: Window, layer: str, rows: slice, columns: slice) -> NDArray[Any]:
    window = north_up_part(extent, rows, columns)
    samples = mosaic.within(window).read(window)
    _warn(samples.findings)
    values: NDArray[Any] = getattr(samples, layer)
    return values[::-1]


def _warn(findings: Iterable[Finding]) -> None:
    for text in warning_texts(list(dict.fromkeys(findings))):
        warnings.warn(text, stacklevel=4)
