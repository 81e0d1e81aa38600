"""Check a sheet's options, and merge those that are given with those saved beside it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.trace.density import parse_colour
from pipelines.contours.scan.warp import FitKind
from terrain_io.geo.crs import frame_of, parse_crs
from terrain_io.support.errors import FormatError, StrPath, TerrainError, UsageError
from terrain_io.support.findings import Finding
from terrain_io.support.units import height_unit_m
from terrain_io.typed.control_points import read_control_points
from terrain_io.typed.scan_settings import ScanSettings, read_settings


def check_interval(interval: float) -> None:
    if not 0.01 <= interval <= 10_000:
        raise UsageError(f"{interval:g} is not a contour interval", "Give one from 0.01 to 10000.")


def check_settings(settings: ScanSettings) -> None:
    if settings.interval is not None:
        check_interval(settings.interval)
    if (every := settings.index_every) is not None and not 1 <= every <= 20:
        raise UsageError(f"index lines cannot come every {every}", "Give 2 to 20, or 1 for none.")
    if settings.fit not in (None, *get_args(FitKind)):
        raise UsageError(
            f"{settings.fit!r} is not a fit", "Use auto, affine, projective or spline."
        )
    height_unit_m(settings.unit or "m")
    if settings.gcp_crs:
        frame_of(settings.gcp_crs)
    if settings.colour:
        parse_colour(settings.colour)


def given_settings(guides: Sequence[StrPath], fit: str, **others: Any) -> ScanSettings:
    """Gather the options of a call. The fit "auto" is the default, so it counts as not given."""
    return ScanSettings(
        guides=tuple(map(Path, guides)), fit=None if fit == "auto" else fit, **others
    )


def saved_settings(files: ScanFiles) -> ScanSettings:
    """Read and check the sheet's settings file, if it has one."""
    saved = read_settings(files.settings) if files.settings.is_file() else ScanSettings()
    try:
        check_settings(saved)
    except TerrainError as error:
        raise FormatError(error.cause, error.remedy, path=files.settings, code="bad-row") from None
    return saved


def merge_with_saved(files: ScanFiles, given: ScanSettings) -> tuple[ScanSettings, list[Finding]]:
    """Merge the given settings with the saved ones, and warn of each that they overrule."""
    check_settings(given)
    guides = tuple(guide.resolve() for guide in given.guides)
    saved, overrides = saved_settings(files), replace(given, guides=guides).given()
    causes = [
        f"{name} {_as_text(overrides[name])} was used,"
        f" but {files.settings.name} says {_as_text(value)}"
        for name, value in saved.given().items()
        if name in overrides and _as_text(overrides[name]).casefold() != _as_text(value).casefold()
    ]
    if saved.gcp_crs and not given.gcp_crs and files.gcps.is_file():
        stated = read_control_points(files.gcps).crs
        if stated and parse_crs(stated) != parse_crs(saved.gcp_crs):
            causes.append(f"{files.settings.name} overrules the CRS that {files.gcps.name} states")
    return replace(saved, **overrides), [
        Finding.warning("settings-conflict", cause) for cause in causes
    ]


def _as_text(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(str, value))
    return f"{value:g}" if isinstance(value, float) else str(value)
