"""`terrain grid`: from files of vector contours to a DEM."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from pipelines.choices import Method
from pipelines.contours.surface.agreement import check_tracks, describe_disagreement
from pipelines.contours.surface.interpolate import ContourDem, interpolate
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
    """Grid the contour files at `paths` into the GeoTIFF `output`; return the `ContourDem`.

    - `field`, `unit`, `crs`, `layer` and `shift` are as for `read_contours`.
    - `resolution_m`, `method` and `trust_labels` are as for `interpolate`.
    - `interval` is in the unit of the heights; by default it is found from the lines.
    - `outline` is a file of the polygons to fill.
    - `track_check` names a second GeoTIFF, of where north-south and west-east tracks disagree.

    Example:

        >>> grid_contours("sample/contours/jacksboro.geojson", "dem.tif", 100).interval_m
        20.0
    """
    paths = [paths] if isinstance(paths, str | PathLike) else paths
    inputs = [part for path in (*paths, outline) if path for part in vector_inputs(Path(path))]
    check_geotiff_outputs(output, track_check, overwrite=overwrite, inputs=inputs)
    contours = read_contours(paths, field, unit=unit, crs=crs, layer=layer, shift=shift)
    area = read_outline(outline, contours.crs, shift) if outline else None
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
        raise DataError(error.cause, error.remedy, path=paths[0], code=error.code) from error
    warnings = [*contours.findings, *_unlabelled(contours), *dem.findings]
    write_dem(dem, output, overwrite=overwrite)
    if track_check:
        disagreement = check_tracks(contours, resolution_m, outline=area, interval_m=dem.interval_m)
        write_dem(disagreement, track_check, overwrite=overwrite, product="track check")
        warnings += describe_disagreement(disagreement)
    return with_findings(replace(dem, read_from=contours.read_from), warnings)


def _unlabelled(contours: ContourSet) -> list[Finding]:
    count = int(np.isnan(contours.heights_m).sum())
    return (
        [
            Finding.warning(
                "left-out-features",
                f"left out lines with no height: {count} of {len(contours.lines)}",
            )
        ]
        if count
        else []
    )
