"""The `terrain viewshed` command."""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli import console, options, queries

CONTEXT_SETTINGS = options.ALLOW_NEGATIVE_PLACES


def command(
    terrain_path: options.TerrainArgument,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="TIF", help="The GeoTIFF or KMZ file to write."),
    ],
    place_words: options.PlacesArgument = None,
    height: options.HeightOption = 10,
    target_height: Annotated[
        float, typer.Option(metavar="M", help="The target's height above the ground, in metres.")
    ] = 0,
    range_km: options.RangeOption = 30,
    k: options.KOption = "4/3",
    sector: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="FROM TO",
            help="Look only clockwise between these two azimuths, in degrees from true north.",
        ),
    ] = None,
    resolution: Annotated[
        float | None,
        typer.Option(
            metavar="M", help="The cell size, in metres. [default: the terrain's spacing]"
        ),
    ] = None,
    least_height: Annotated[
        Path | None,
        typer.Option(
            metavar="TIF",
            help="Also write this GeoTIFF of the least height above the ground, in metres,"
            " at which a target is seen.",
        ),
    ] = None,
    counts: Annotated[
        Path | None,
        typer.Option(
            metavar="TIF",
            help="Also write this GeoTIFF of the number of observers that see the target.",
        ),
    ] = None,
    points: options.PointsOption = None,
    site_elevation: options.SiteElevationOption = None,
    clutter: options.ClutterOption = False,
    clutter_height: options.ClutterHeightOption = None,
    kmz: options.KmzOption = None,
    as_json: options.JsonOption = False,
    overwrite: options.OverwriteOption = False,
    crs: options.CrsOption = None,
    unit: options.UnitOption = None,
    nodata: options.NodataOption = None,
    variable: options.VariableOption = None,
    workers: options.WorkersOption = None,
) -> None:
    """Map where a target can be seen from one or more places.

    In the GeoTIFF, 1 is visible, 0 is hidden, 2 is unknown because a void is in the way, and 255
    is out of range.

    \b
    Example:
      terrain viewshed sample/db 49.3,-123.1 --height 30 --target-height 2 --range-km 40 -o seen.tif
    """
    from pipelines.analysis.google_earth import check_kmz_output, write_kmz
    from pipelines.analysis.viewsheds import viewshed
    from pipelines.runtime.allocator import keep_freed_memory
    from pipelines.runtime.arguments import check_geotiff_outputs
    from pipelines.runtime.workers import Workers
    from terrain_io.support.writer import check_outputs

    keep_freed_memory()
    terrain, places = queries.open_with_places(
        terrain_path, place_words, crs, unit, nodata, variable
    )
    sites = queries.gather_sites(terrain, places, points, height, site_elevation)
    outputs = [path for path in (output, least_height, counts, kmz) if path]
    inputs = queries.input_files(terrain, points)
    is_kmz = output.suffix.lower() == ".kmz"
    kmz_paths = [path for path in (output if is_kmz else None, kmz) if path]
    check_geotiff_outputs(
        None if is_kmz else output, least_height, counts, overwrite=overwrite, inputs=inputs
    )
    check_outputs(*outputs, overwrite=overwrite, inputs=inputs)
    for path in kmz_paths:
        check_kmz_output(path, overwrite=overwrite)
    result = viewshed(
        terrain,
        *sites,
        height_m=height,
        target_height_m=target_height,
        range_km=range_km,
        k=k,
        sector_deg=sector,
        spacing_m=resolution,
        workers=Workers(workers),
        clutter=queries.parse_clutter(clutter, clutter_height),
    )
    if not is_kmz:
        result.write(output, overwrite=overwrite)
    for path in kmz_paths:
        write_kmz(result, path, overwrite=overwrite)
    if least_height:
        result.write_least_height(least_height, overwrite=overwrite)
    if counts:
        result.write_counts(counts, overwrite=overwrite)
    console.warn(*result.findings, *terrain.findings)
    if as_json:
        for label, text in result.remarks:
            console.note(f"{label}: {text}")
        console.show_json(result.summary(), [*result.findings, *terrain.findings])
    else:
        areas = [
            (name.removesuffix("_km2"), f"{km2:,} km2") for name, km2 in result.summary().items()
        ]
        console.show_fields([("output", ", ".join(map(str, outputs))), *result.remarks, *areas])
