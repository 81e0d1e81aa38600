"""Gridding files of vector contours into a DEM, as `terrain grid` does."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from pipelines.choices import Method
from pipelines.contours.surface.interpolate import ContourDem, interpolate
from pipelines.contours.surface.track_check import check_tracks, describe_disagreement
from pipelines.runtime.arguments import check_geotiff_outputs
from terrain_io.exchange.contours import ContourSet, read_contours
from terrain_io.exchange.dem import write_dem
from terrain_io.exchange.vector_archives import vector_inputs
from terrain_io.exchange.vectors import read_outline
from terrain_io.geo.datums import DEFAULT_SHIFT
from terrain_io.support.errors import DataError, StrPath
from terrain_io.support.findings import Finding, with_findings


def grid_contours(
    paths: StrPath | Sequence[StrPath],
    output: StrPath,
    resolution_m: float,
    *,
    field: str | Sequence[str] | None = None,
    unit: str | None = None,
    interval: float | None = None,
    crs: str | None = None,
    layer: str | None = None,
    outline: StrPath | None = None,
    method: Method = "smooth",
    trust_labels: bool = False,
    track_check: StrPath | None = None,
    shift: str = DEFAULT_SHIFT,
    overwrite: bool = False,
) -> ContourDem:
    """Grid files of vector contours into a DEM, and write it as a GeoTIFF.

    Parameters
    ----------
    paths : str, path-like or a sequence of them
        Vector files, archives, folders, or tables of spot heights. Together they make one surface.
    output : str or path-like
        The GeoTIFF to write. Its heights are float32 metres, with NaN for unknown.
    resolution_m : float
        The size of a cell, in metres.
    field : str or sequence of str, optional
        The field that holds the heights, or "z" for 3D shapes. Give several if the files differ. By
        default it is found by its name.
    unit : str, optional
        The unit of the heights, such as "m" or "ft". By default it is what the files state, or else
        metres.
    interval : float, optional
        The contour interval, in the unit of the heights. By default it is found from the lines.
    crs : str, optional
        The CRS of the files, in place of the one that they state.
    layer : str, optional
        The one layer to read. By default every layer that has heights is read.
    outline : str or path-like, optional
        A file of polygons, which are the only ground to fill. By default the smallest rectangle
        round the data is filled.
    method : {"smooth", "tin", "planes"}, default "smooth"
        How to interpolate between the lines. See `interpolate`.
    trust_labels : bool, default False
        Whether to keep lines whose heights their neighbours contradict.
    track_check : str or path-like, optional
        A second GeoTIFF to write, with the result of `check_tracks`.
    shift : str, default "EPSG:1172"
        The datum shift between files on NAD27 and the others: an EPSG operation or a grid file.
    overwrite : bool, default False
        Whether to replace outputs that exist. An input is never replaced.

    Returns
    -------
    ContourDem
        The DEM that was written, with the findings of reading and gridding.

    Raises
    ------
    FormatError
        If a file is missing or damaged, or has no heights or no CRS.
    DataError
        If the lines have too few heights to make a surface.
    UsageError
        If an option makes no sense, or the grid would have over 50 million cells.
    OutputError
        If an output exists and `overwrite` is false, or cannot be written.

    Examples
    --------
    >>> grid_contours("sample/contours/jacksboro.geojson", "dem.tif", 100).interval_m
    20.0
    """
    paths = [paths] if isinstance(paths, str | PathLike) else paths
    inputs = [part for path in (*paths, outline) if path for part in vector_inputs(Path(path))]
    check_geotiff_outputs(output, track_check, overwrite=overwrite, inputs=inputs)
    contours = read_contours(paths, field, unit=unit, crs=crs, layer=layer, shift=shift)
    findings = [*contours.findings, *_unlabelled_line_warnings(contours)]
    area = read_outline(outline, contours.crs, shift, findings) if outline else None
    try:
        dem = interpolate(
            contours,
            resolution_m,
            method=method,
            outline=area,
            interval_m=interval and interval * contours.unit_m,
            trust_labels=trust_labels,
        )
    except DataError as error:
        error.path = str(paths[0])
        raise
    findings += dem.findings
    write_dem(dem, output, overwrite=overwrite)
    if track_check:
        disagreement = check_tracks(contours, resolution_m, outline=area, interval_m=dem.interval_m)
        write_dem(disagreement, track_check, overwrite=overwrite, product="track check")
        findings += describe_disagreement(disagreement)
    return with_findings(replace(dem, read_from=contours.read_from), findings)


def _unlabelled_line_warnings(contours: ContourSet) -> list[Finding]:
    count = int(np.isnan(contours.heights_m).sum())
    if not count:
        return []
    cause = f"left out lines with no height: {count} of {len(contours.lines)}"
    return [Finding.warning("left-out-features", cause)]
