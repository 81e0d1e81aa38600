"""`convert`, which detects what kind of source it is given and hands it to a format's writer."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING
from uuid import uuid4

from pipelines.convert.arguments import (
    area_argument,
    check_paths,
    check_values,
    choose_format,
    refuse_inapplicable_options,
)
from pipelines.convert.database import check_database, refuse_existing_database
from pipelines.convert.detection import Input, detect, detect_remote
from pipelines.convert.formats import FORMATS
from pipelines.convert.request import Conversion, ConvertOptions, Request
from pipelines.runtime.cache import Cache
from pipelines.runtime.processes import sharing_worker_pools
from pipelines.runtime.remote import is_url, local_path, naming_urls_in_errors, without_secrets
from pipelines.runtime.steps import StepRunner, run_directly
from pipelines.runtime.workers import Workers
from pipelines.store.commit import refuse_release_name
from terrain_io.geo.datums import Datum, DatumName
from terrain_io.geo.vertical import ELLIPSOID
from terrain_io.pagefile.database import Database, is_database
from terrain_io.pagefile.layouts import LAYOUTS
from terrain_io.pagefile.manifest import Manifest
from terrain_io.support.errors import StrPath, TerrainError, UsageError
from terrain_io.support.findings import Finding
from terrain_io.support.writer import check_outputs

if TYPE_CHECKING:
    from terrain_io.raster.xarray_input import XarrayInput


def convert(
    source: "StrPath | XarrayInput",
    destination: StrPath,
    to: str | None = None,
    *,
    overwrite: bool = False,
    datum: DatumName | None = None,
    elevation_offset_m: int | None = None,
    sampling: str | None = None,
    crs: str | None = None,
    unit: str | None = None,
    nodata: float | None = None,
    origin: tuple[float, float] | None = None,
    to_crs: str | None = None,
    resolution_m: float | None = None,
    level: int | None = None,
    sheets: Sequence[str] | None = None,
    interval: float | None = None,
    variable: str | None = None,
    area: str | Sequence[float] | Sequence[str] | None = None,
    overview_m: float | None = None,
    workers: Workers | None = None,
    step: StepRunner = run_directly,
    bands: str | None = None,
    as_float: bool = False,
) -> Conversion:
    """Convert a data base, rasters, sheets or a recipe to another format.

    The kind of source is detected. Nodes that are already on the 500 m lattice are copied exactly,
    so a data base that goes to GeoTIFF, NetCDF or Zarr comes back with the same bytes.

    Parameters
    ----------
    source : path, URL, Dataset, DataArray or DataTree
        A data base, a recipe, a DTE set, an xarray object, or a file or folder of rasters or of
        NS-line sheets.
    destination : path or URL
        A folder, or a name ending in .tif, .nc, .zarr or .TDD for a single file, store or set.
    to : str, optional
        The format: "imw", "imw-pre1992", "zone", "geotiff", "cog", "zarr", "netcdf", "dted",
        "hgt", "nsline" or "dte". By default, the one that the suffix of `destination` implies.
    overwrite : bool, default False
        Whether to replace an existing output. The source is never replaced.
    datum : {"NAD27", "NAD83", "WGS84"}, optional
        The datum of the lattice or the NS-line sheets to be written. By default, a lattice keeps
        the source's own datum, or has NAD27 if the source is not on one.
    elevation_offset_m : int, optional
        Metres added to each height as it is stored, so that ground below sea level fits.
    sampling : {"bilinear", "nearest", "mean", "max"}, optional
        How a node's height is taken from rasters. The default is "bilinear".
    crs : str, optional
        The CRS of the source's rasters or DTE set, in place of what they state.
    unit : str, optional
        The unit of the source's heights, such as "m" or "ft". With ``to="nsline"`` it is that of
        the sheets to be written, and is feet by default.
    nodata : float, optional
        The stored value that marks a void in the source's rasters.
    origin : (float, float), optional
        The easting and northing of a DTE set's south-west point, in metres.
    to_crs : str, optional
        The CRS of a single output file or store.
    resolution_m : float, optional
        The spacing of the posts in a single output file or store, in metres.
    level : {0, 1}, optional
        The level of DTED to write. The default is 0.
    sheets : sequence of str, optional
        The NTS sheets to write as NS lines, such as "31G-05". By default, all that have ground.
    interval : float, optional
        The contour interval of the NS-line sheets to be written, in their unit. The default is
        50 ft or 10 m.
    variable : str, optional
        The band, variable or column of the source that holds the heights.
    area : sequence of float, str or sequence of str, optional
        The ground to keep: (west, south, east, north) in degrees, a polygon file, or the names of
        IMW or NTS sheets.
    overview_m : float, optional
        Read each raster's coarsest overview whose posts are at most this many metres apart.
    workers : Workers, optional
        The processes or the cluster that do the work. By default, one process for each core.
    step : callable, optional
        Called as ``step(name, work)`` to run each stage. The Prefect flow makes each a task.
    bands : {"elevation", "surface", "both"}, optional
        What a GeoTIFF, NetCDF or Zarr output holds. The default is "both".
    as_float : bool, default False
        Whether such an output holds unrounded float32 heights, in place of whole metres.

    Returns
    -------
    Conversion
        The format, the files written, and any warnings.

    Raises
    ------
    UsageError
        If an option is invalid, or does not apply to this source and format.
    OutputError
        If the output exists and `overwrite` is false, or it cannot be written.
    TerrainError
        If the source is missing or damaged, or has no value to write.

    Examples
    --------
    >>> convert("sample/db/NJ16", "tiles", "cog").files
    ['NJ16.tif']
    """
    options = ConvertOptions(
        datum=datum,
        elevation_offset_m=elevation_offset_m,
        sampling=sampling,
        crs=crs,
        unit=unit,
        nodata=nodata,
        variable=variable,
        origin=origin,
        to_crs=to_crs,
        resolution_m=resolution_m,
        level=level,
        sheets=list(sheets) if sheets else None,
        interval=interval,
        area=None if area is None else area_argument(area),
        overview_m=overview_m,
        bands=bands,
        as_float=as_float,
    )
    check_values(options)
    xarray_object = None if isinstance(source, str | PathLike) else _require_xarray(source)
    source = str(source) if xarray_object is None else type(xarray_object).__name__
    shown_destination = without_secrets(str(destination))
    to = choose_format(to, Path(shown_destination))
    check_paths(without_secrets(source), shown_destination)
    pool = workers or Workers()
    upload_findings: list[Finding] = []
    # A file:// URL becomes a plain path, so that it gets every guard that a local conversion has.
    source, destination = (str(local_path(str(each)) or each) for each in (source, destination))
    if not is_url(destination):
        refuse_release_name(Path(destination))
    if is_url(source) or is_url(destination):  # The network modules are slow to import.
        from pipelines.runtime.network.local_copies import is_tiff_at, local_copy, uploading
    with ExitStack() as stack:
        stack.enter_context(naming_urls_in_errors())
        stack.enter_context(sharing_worker_pools())
        source_path, inputs = Path(without_secrets(source)), [source]
        range_url = None  # Only the part of a remote TIFF that lies in the area is fetched.
        if is_url(source) and options.area and is_tiff_at(source, pool):
            source_path, range_url = Path(source_path.name), source
        elif is_url(source):
            source_path, inputs = step(
                "DOWNLOAD", lambda: stack.enter_context(local_copy(source, pool))
            )
        if is_url(destination):
            output = stack.enter_context(
                uploading(
                    destination,
                    upload_findings,
                    overwrite=overwrite,
                    inputs=inputs,
                    workers=pool,
                    step=step,
                )
            )
        else:
            output = Path(destination).absolute()
        scratch = stack.enter_context(_scratch_near(output, without_secrets(source)))
        cache = Cache(scratch / "cache")
        stack.enter_context(cache.blaming_changes())
        request = Request(
            source=source_path,
            destination=output,
            to=to,
            overwrite=overwrite,
            options=options,
            workers=pool,
            step=step,
            scratch=scratch,
            cache=cache,
        )
        if is_url(source) and source_path.is_file() and is_database(source_path):
            request.warn(
                "no-manifest",
                "was fetched without its terrain.json, so it is taken"
                " as NAD27 with no height offset; give its folder's URL to avoid that",
                path=without_secrets(source),
            )
        if xarray_object is None:
            files = _convert(request, range_url)
        else:
            files = _convert_xarray(request, xarray_object)
    findings = list(dict.fromkeys([*request.findings, *upload_findings]))
    written_to = shown_destination if is_url(shown_destination) else str(output)
    return Conversion(output=written_to, format=to, files=files, findings=findings)


@contextmanager
def _scratch_near(output: Path, source: str) -> Iterator[Path]:
    """Name a scratch folder on the output's disk, which has room and which a cluster can see.

    The folder is deleted afterwards. Errors about its files name the source or the output instead.
    """
    folder = next(path for path in (output, *output.parents) if path.is_dir())
    scratch = folder / f".terrain-convert-{uuid4().hex}"
    try:
        yield scratch
    except TerrainError as error:
        if scratch.name in (error.path or ""):
            error.path = source
        raise
    except OSError as error:
        if error.errno and scratch.name in str(error.filename or scratch):
            error.filename = str(output)
        raise
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _convert(request: Request, range_url: str | None) -> list[str]:
    source = detect_remote(request, range_url) if range_url else detect(request, request.source)
    request = _check_against_source(request, source)
    if source.kind == "dte" and request.to != "dte":
        from pipelines.convert.dte import as_geotiffs  # It imports xarray, which is slow.

        rasters = as_geotiffs(request)
        request = replace(request, options=replace(request.options, crs=None))
        source = detect(request, rasters)
    if source.database:
        check_database(request, source.path)
        source = _with_named_datum(request, source, source.database)
    return write_format(request, source)


def _with_named_datum(request: Request, source: Input, database: Database) -> Input:
    """Let `datum` say what a data base with no terrain.json is on, and move no node."""
    # For NS-line sheets, which take no sampling, `datum` describes only the output.
    name = request.options.datum if "sampling" in FORMATS[request.to].options else None
    if database.manifest or name is None or name == database.datum.name:
        return source
    request.warn(
        "no-manifest",
        f"has no terrain.json to name its datum, so it is taken to be on {name} already, and no"
        " node was moved",
        path=database.path,
    )
    named = Manifest(datum=Datum(name))
    return replace(source, database=Database(database.path, database.files, named))


def _require_xarray(source: object) -> "XarrayInput":
    import xarray as xr

    if not isinstance(source, xr.Dataset | xr.DataArray | xr.DataTree):
        remedy = "Give a path, a URL, or an xarray Dataset, DataArray or DataTree."
        raise UsageError(f"a {type(source).__name__} cannot be converted", remedy)
    return source


def _convert_xarray(request: Request, xarray_object: "XarrayInput") -> list[str]:
    from pipelines.convert.xarray_source import XarraySource

    xarray_source = XarraySource(request, xarray_object)
    with xarray_source.hiding_scratch_paths():
        source = xarray_source.describe()
        request = _check_against_source(request, source)
        xarray_source.compute()
        return write_format(request, source)


def write_format(request: Request, source: Input) -> list[str]:
    """Write the input in the requested format, and list the files written."""
    if FORMATS[request.to].is_above_sea_level and source.vertical_datum == ELLIPSOID:
        request.warn(
            "vertical-datums-differ",
            f"its heights are above the ellipsoid, but {request.to} files are read as above sea"
            " level; give the recipe another vertical_datum, or choose GeoTIFF",
            path=request.source,
        )
    write = resolve_name(f"{__package__}.{FORMATS[request.to].writer}")
    return list(write(request, source))


def _check_against_source(request: Request, source: Input) -> Request:
    """Check the request now that the source is known, and list the inputs that it must spare."""
    options = request.options
    if source.kind == "database" and request.names_one_file and not options.to_crs:
        # A data base has no CRS to correct, so --crs can only mean the output's.
        request = replace(request, options=replace(options, crs=None, to_crs=options.crs))
    refuse_inapplicable_options(request, source.kind)
    # Only files that are already in the destination can be in harm's way.
    folder = request.destination.parent if request.is_one_grid else request.destination
    resolved = (file.resolve() for file in source.files) if folder.exists() else ()
    # A link within the destination can lead an output anywhere.
    folders = {folder.resolve(), *(p.resolve() for p in folder.glob("*") if p.is_symlink())}
    inputs = {file for file in resolved if any(map(file.is_relative_to, folders))}
    request = replace(request, inputs=inputs)
    if request.destination.is_file():
        check_outputs(request.destination, overwrite=request.overwrite, inputs=inputs)
    if request.to in LAYOUTS:  # This is refused now, and not after hours of work.
        refuse_existing_database(request)
    return request
