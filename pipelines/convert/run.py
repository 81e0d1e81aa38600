"""Converting between a data base and other formats. What is given is detected, never asked."""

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
    check_places,
    check_values,
    choose_format,
    refuse_idle_options,
    refuse_release_name,
)
from pipelines.convert.by_range import detect_remote
from pipelines.convert.database import check_database, refuse_existing_database
from pipelines.convert.detection import Input, detect
from pipelines.convert.formats import FORMATS
from pipelines.convert.request import Conversion, ConvertOptions, Request
from pipelines.runtime.cache import Cache
from pipelines.runtime.processes import keeping_processes
from pipelines.runtime.remote import is_url, local_path, naming_urls, without_secrets
from pipelines.runtime.steps import StepRunner, run_directly
from pipelines.runtime.workers import Workers
from terrain_io.geo.datums import Datum, DatumName
from terrain_io.geo.vertical import ELLIPSOID
from terrain_io.pagefile.database import Database, is_database
from terrain_io.pagefile.layouts import LAYOUTS
from terrain_io.pagefile.manifest import Manifest
from terrain_io.support.errors import StrPath, TerrainError, UsageError
from terrain_io.support.findings import Finding
from terrain_io.support.writer import check_outputs

if TYPE_CHECKING:
    from terrain_io.raster.held_grids import Held


def convert(
    source: "StrPath | Held",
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
    """Convert `source` to `destination` in the format `to`, which its suffix may imply.

    Either may be a URL, and `source` a recipe, or an xarray Dataset, DataArray or DataTree.
    Returns a `Conversion`. An option that does not apply is a `UsageError`.

    - `datum`, `elevation_offset_m` and `sampling` describe the lattice to be written.
    - `crs`, `unit`, `nodata` and `variable` override what rasters say; `origin` places a DTE set.
    - `area` keeps to a box, a polygon file or sheets; `overview_m` allows a coarser overview.
    - `to_crs` and `resolution_m` give the grid of a single file or store; `level` is DTED's.
    - `bands` is "elevation", "surface" or "both". `as_float` writes heights unrounded, as float32.
    - `sheets`, `interval`, `unit` and `datum` describe NS-line sheets to be written.

    Example:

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
    held = None if isinstance(source, str | PathLike) else _as_held(source)
    source = str(source) if held is None else type(held).__name__
    shown = without_secrets(str(destination))
    to = choose_format(to, Path(shown))
    check_places(without_secrets(source), shown)
    pool, warnings = workers or Workers(), list[Finding]()
    # As plain paths, file:// URLs get every guard that a local conversion has.
    source, destination = (str(local_path(str(each)) or each) for each in (source, destination))
    if not is_url(destination):
        refuse_release_name(Path(destination))
    if is_url(source) or is_url(destination):  # these are slow to import
        from pipelines.runtime.network.uploads import is_tiff_at, local_copy, uploading
    with ExitStack() as stack:
        stack.enter_context(naming_urls())
        stack.enter_context(keeping_processes())
        source_path, by_range, inputs = Path(without_secrets(source)), None, [source]
        if is_url(source) and options.area and is_tiff_at(source, pool):
            source_path, by_range = Path(source_path.name), source
        elif is_url(source):
            source_path, inputs = step(
                "DOWNLOAD", lambda: stack.enter_context(local_copy(source, pool))
            )
        if is_url(destination):
            output = stack.enter_context(
                uploading(
                    destination,
                    warnings,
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
        files = _convert(request, by_range) if held is None else _convert_held(request, held)
    warnings = list(dict.fromkeys([*request.findings, *warnings]))
    return Conversion(shown if is_url(shown) else str(output), to, files, findings=warnings)


@contextmanager
def _scratch_near(output: Path, source: str) -> Iterator[Path]:
    """Make a scratch folder on the output's disk, which has room and which a cluster can see."""
    folder = next(path for path in (output, *output.parents) if path.is_dir())
    scratch = folder / f".terrain-convert-{uuid4().hex}"
    try:
        yield scratch
    except TerrainError as error:
        if scratch.name in (error.path or ""):  # a file that the user has never seen
            error.path = source
        raise
    except OSError as error:
        if error.errno and scratch.name in str(error.filename or scratch):
            error.filename = str(output)
        raise
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _convert(request: Request, by_range: str | None) -> list[str]:
    source = detect_remote(request, by_range) if by_range else detect(request, request.source)
    request = _with_inputs(request, source)
    if source.kind == "dte" and request.to != "dte":
        from pipelines.convert.dte import as_geotiffs  # it loads xarray

        rasters = as_geotiffs(request)
        request = replace(request, options=replace(request.options, crs=None))
        source = detect(request, rasters)
    if source.database:
        check_database(request, source.path)
        source = _with_named_datum(request, source, source.database)
    return write_format(request, source)


def _with_named_datum(request: Request, source: Input, database: Database) -> Input:
    """Take --datum to say what a data base with no terrain.json is on, and not to move it."""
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


def _as_held(source: object) -> "Held":
    import xarray as xr

    if not isinstance(source, xr.Dataset | xr.DataArray | xr.DataTree):
        remedy = "Give a path, a URL, or an xarray Dataset, DataArray or DataTree."
        raise UsageError(f"a {type(source).__name__} cannot be converted", remedy)
    return source


def _convert_held(request: Request, held: "Held") -> list[str]:
    from pipelines.convert.held import HeldSource

    staged = HeldSource(request, held)
    with staged.naming():
        source = staged.describe()
        request = _with_inputs(request, source)
        staged.compute()
        return write_format(request, source)


def write_format(request: Request, source: Input) -> list[str]:
    """Write the source in the format asked for, and list the files written."""
    if FORMATS[request.to].is_above_sea_level and source.vertical_datum == ELLIPSOID:
        request.warn(
            "vertical-datums-differ",
            f"its heights are above the ellipsoid, but {request.to} files are read as above sea"
            " level; give the recipe another vertical_datum, or choose GeoTIFF",
            path=request.source,
        )
    write = resolve_name(f"{__package__}.{FORMATS[request.to].writer}")
    return list(write(request, source))


def _with_inputs(request: Request, source: Input) -> Request:
    """Check the request against what the source has turned out to be."""
    options = request.options
    if source.kind == "database" and request.names_one_file and not options.to_crs:
        # A data base has no CRS to correct, so --crs can only mean the output's.
        request = replace(request, options=replace(options, crs=None, to_crs=options.crs))
    refuse_idle_options(request, source.kind)
    # Only files that are already in the destination can be in harm's way.
    place = request.destination.parent if request.is_one_grid else request.destination
    resolved = (file.resolve() for file in source.files) if place.exists() else ()
    # A link within the destination can lead an output anywhere.
    places = {place.resolve(), *(p.resolve() for p in place.glob("*") if p.is_symlink())}
    inputs = {file for file in resolved if any(map(file.is_relative_to, places))}
    request = replace(request, inputs=inputs)
    if request.destination.is_file():
        check_outputs(request.destination, overwrite=request.overwrite, inputs=inputs)
    if request.to in LAYOUTS:  # now, and not after hours of work
        refuse_existing_database(request)
    return request
