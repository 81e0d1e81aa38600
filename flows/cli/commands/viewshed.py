"""terrain viewshed"""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli import console, queries
from flows.cli.options import JsonOption, OverwriteOption, WorkersOption

SETTINGS = queries.SETTINGS


def command(
    terrain_path: queries.TerrainArgument,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="TIF", help="The GeoTIFF; or a KMZ.")
    ],
    words: queries.PlacesArgument = None,
    height: queries.HeightOption = 10,
    target_height: Annotated[
        float, typer.Option(metavar="M", help="The target's height above the ground.")
    ] = 0,
    range_km: queries.RangeOption = 30,
    k: queries.KOption = "4/3",
    sector: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="FROM TO", help="Only clockwise between these true azimuths."),
    ] = None,
    resolution: Annotated[
        float | None,
        typer.Option(metavar="M", help="The cell size. [default: the terrain's spacing]"),
    ] = None,
    least_height: Annotated[
        Path | None,
        typer.Option(metavar="TIF", help="Also write the least height at which a target is seen."),
    ] = None,
    counts: Annotated[
        Path | None, typer.Option(metavar="TIF", help="Also write how many observers see it.")
    ] = None,
    points: queries.PointsOption = None,
    site_elevation: queries.SiteElevationOption = None,
    clutter: queries.ClutterOption = False,
    clutter_height: queries.ClutterHeightOption = None,
    kmz: queries.KmzOption = None,
    as_json: JsonOption = False,
    overwrite: OverwriteOption = False,
    crs: queries.CrsOption = None,
    unit: queries.UnitOption = None,
    nodata: queries.NodataOption = None,
    variable: queries.VariableOption = None,
    workers: WorkersOption = None,
) -> None:
    """Map where a target can be seen from one or more places.

    The GeoTIFF holds 1 visible, 0 hidden, 2 unknown (a void is in the way), 255 out of range.

    \b
    Example:
      terrain viewshed sample/db 49.3,-123.1 --height 30 --target-height 2 --range-km 40 -o seen.tif
    """
    from pipelines.analysis.google_earth import check_kmz_output, write_kmz
    from pipelines.analysis.viewsheds import viewshed
    from pipelines.runtime.arguments import check_geotiff_outputs
    from pipelines.runtime.workers import Workers, keep_freed_memory
    from terrain_io.support.writer import check_outputs

    keep_freed_memory()
    terrain, places = queries.open_with_places(terrain_path, words, crs, unit, nodata, variable)
    sites = queries.sites(terrain, places, points, height, site_elevation)
    outputs = [path for path in (output, least_height, counts, kmz) if path]
    inputs = [*terrain.files, str(points)] if points else terrain.files
    is_kmz = output.suffix.lower() == ".kmz"
    kmz_paths = [path for path in (output if is_kmz else None, kmz) if path]
    check_geotiff_outputs(
        None if is_kmz else output, least_height, counts, overwrite=overwrite, inputs=inputs
    )
    check_outputs(*outputs, overwrite=overwrite, inputs=inputs)
    for path in kmz_paths:
        check_kmz_output(path, overwrite=overwrite)
    found = viewshed(
        terrain,
        *sites,
        height_m=height,
        target_height_m=target_height,
        range_km=range_km,
        k=k,
        sector_deg=sector,
        spacing_m=resolution,
        workers=Workers(workers),
        clutter=queries.clutter(clutter, clutter_height),
    )
    if not is_kmz:
        found.write(output, overwrite=overwrite)
    for path in kmz_paths:
        write_kmz(found, path, overwrite=overwrite)
    if least_height:
        found.write_least_height(least_height, overwrite=overwrite)
    if counts:
        found.write_counts(counts, overwrite=overwrite)
    console.warn(*found.findings, *terrain.findings)
    if as_json:
        for label, text in found.remarks:
            console.note(f"{label}: {text}")
        console.show_json(found.summary(), [*found.findings, *terrain.findings])
    else:
        areas = [
            (name.removesuffix("_km2"), f"{km2:,} km2") for name, km2 in found.summary().items()
        ]
        console.show_fields([("output", ", ".join(map(str, outputs))), *found.remarks, *areas])
