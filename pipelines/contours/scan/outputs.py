"""The whole job of `terrain scan`: from an image to the files that were asked for."""

from collections.abc import Sequence

from pipelines.choices import Method
from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.finish import describe_dem
from pipelines.contours.scan.guides import scan_inputs
from pipelines.contours.scan.overlay import check_overlay_name, draw_overlay
from pipelines.contours.scan.reading import read_scan
from pipelines.contours.scan.sheet import Scan
from pipelines.contours.scan.warp import FitKind
from terrain_io.exchange.contours import vector_driver, write_contours
from terrain_io.exchange.dem import write_dem
from terrain_io.support.default_unit import DEFAULT_UNIT
from terrain_io.support.errors import StrPath, UsageError
from terrain_io.support.writer import check_outputs


def convert_scan(
    image: StrPath | ScanFiles,
    output: StrPath | None = None,
    *,
    interval: float | None = None,
    resolution_m: float | None = None,
    unit: str = DEFAULT_UNIT,
    guides: Sequence[StrPath] = (),
    gcp_crs: str | None = None,
    colour: str | None = None,
    whole_image: bool = False,
    index_every: int | None = None,
    method: Method = "smooth",
    lines: StrPath | None = None,
    overlay: StrPath | None = None,
    overwrite: bool = False,
    fit: FitKind = "auto",
    read_heights: bool = True,
    keep_doubtful: bool = False,
) -> Scan:
    """Write any of the DEM, the labelled lines and the overlay.

    `output` is the DEM, for which `resolution_m`, `method` and `keep_doubtful` are those of
    `Scan.dem`. `lines` is a vector file, and `overlay` a picture. The overlay comes first, since it
    shows where to click if there are too few labels for a DEM.

    `image`, `interval`, `unit`, `guides`, `gcp_crs`, `colour`, `whole_image`, `index_every`, `fit`
    and `read_heights` are those of `read_scan`.
    """
    files = image if isinstance(image, ScanFiles) else ScanFiles.beside(image)
    if output and not (resolution_m and 0 < resolution_m < float("inf")):
        raise UsageError("a DEM needs a cell size above 0", "Give --resolution, in metres.")
    if lines:
        vector_driver(lines)
    if overlay:
        check_overlay_name(overlay)
    inputs = scan_inputs(files, guides, gcp_crs, fit)
    check_outputs(output, lines, overlay, overwrite=overwrite, inputs=inputs)

    scan = read_scan(
        files,
        interval,
        unit=unit,
        guides=guides,
        gcp_crs=gcp_crs,
        colour=colour,
        whole_image=whole_image,
        index_every=index_every,
        needs_map=bool(output or lines),
        fit=fit,
        read_heights=read_heights,
    )
    if overlay:
        draw_overlay(scan, overlay, overwrite=overwrite)
    if output and resolution_m:
        dem = scan.dem(resolution_m, method, keep_doubtful=keep_doubtful)
        write_dem(dem, output, overwrite=overwrite)
        scan.written.update(describe_dem(dem), path=str(output))
    if lines:
        states = {"state": [state.value for state in scan.checked.states]}
        write_contours(scan.contours(), lines, states, overwrite=overwrite)
    return scan
