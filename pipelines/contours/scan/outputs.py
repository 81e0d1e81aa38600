"""The whole job of `terrain scan`: from an image to the files that were asked for."""

from collections.abc import Sequence

from pipelines.choices import Method
from pipelines.contours.scan.dem import describe_dem
from pipelines.contours.scan.files import ScanFiles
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
    """Read a scanned contour map, and write its DEM, its labelled lines or an overlay.

    This does what ``terrain scan`` does. The overlay is written first, since it shows where to
    click if there are too few labels for a DEM.

    Parameters
    ----------
    image : str, path-like or ScanFiles
        The scan, or the scan with the files that go with it.
    output : str or path-like, optional
        The DEM to write.
    interval : float, optional
        The contour interval, in `unit`. By default it comes from the settings or the margin.
    resolution_m : float, optional
        The DEM's cell size, in metres. It is needed with `output`.
    unit : {"m", "ft"}, optional
        The unit of the interval and the labels.
    guides : sequence of str or path-like, optional
        Coarse DEMs of the same ground. The last wins an overlap.
    gcp_crs : str, optional
        The CRS of the control points, if their file does not state it.
    colour : str, optional
        The contours' ink, such as "#b06030". By default it is measured.
    whole_image : bool, default False
        Trace the collar too.
    index_every : int, optional
        Every so many lines is an index line; 1 means none. By default it is found.
    method : {"smooth", "tin", "planes"}, default "smooth"
        How the ground between the lines is interpolated.
    lines : str or path-like, optional
        A vector file to write, with each line's height in metres and its state.
    overlay : str or path-like, optional
        A PNG or JPEG to write, which shows the lines over the sheet.
    overwrite : bool, default False
        Replace outputs that exist.
    fit : {"auto", "affine", "projective", "spline"}, default "auto"
        The transformation to fit to the control points.
    read_heights : bool, default True
        Read the numbers that are printed on the map.
    keep_doubtful : bool, default False
        Keep the ground that would be void for its uncertainty.

    Returns
    -------
    Scan
        The sheet as it was read. Its `written` describes the DEM.

    Raises
    ------
    UsageError
        If an option is wrong or missing.
    FormatError
        If a file is missing or cannot be read.
    DataError
        If the sheet cannot be placed, has no contours, or has too few heights for a DEM.

    Examples
    --------
    >>> scan = convert_scan("sample/scan/sheet.png", "scan.tif", interval=20, resolution_m=100)
    >>> scan.written["path"]
    'scan.tif'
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
