"""Refusing arguments that make no sense, in the same words everywhere."""

import sys
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path
from typing import get_args

from terrain_io.support.errors import StrPath, UsageError
from terrain_io.support.paths import TIFF_SUFFIXES
from terrain_io.support.writer import check_outputs


def check_within(name: str, value: float | None, least: float, most: float) -> None:
    """Refuse a value outside its limits. None is allowed, as it asks for the default."""
    if value is not None and not least <= value <= most:
        # An int too large for a float cannot be formatted with "g", but a Decimal can.
        is_huge = isinstance(value, int) and abs(value) > sys.float_info.max
        shown = Decimal(value) if is_huge else value
        raise UsageError(f"{name} must be from {least:.10g} to {most:.10g}, not {shown:.10g}")


def check_geotiff_outputs(
    *outputs: StrPath | None, overwrite: bool, inputs: Iterable[StrPath] = ()
) -> None:
    """Refuse outputs that lack a TIFF suffix, or that `check_outputs` would refuse."""
    for path in filter(None, outputs):
        if Path(path).suffix.lower() not in TIFF_SUFFIXES:
            raise UsageError("is not a name for a GeoTIFF", "End it in .tif.", path=path)
    check_outputs(*outputs, overwrite=overwrite, inputs=inputs)


def check_choice(name: str, value: str | None, choices: object) -> None:
    """Refuse a value that is not among `choices`, a `Literal`. None is allowed."""
    if value is not None and value not in get_args(choices):
        raise UsageError(f"{name} must be one of {', '.join(get_args(choices))}, not {value!r}")
