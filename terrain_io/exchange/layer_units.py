"""Choosing the unit of each vector layer's heights, with a warning if it is in doubt."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from terrain_io.exchange.height_fields import StatedUnit, unit_name, vertical_unit
from terrain_io.exchange.vectors import VectorLayer
from terrain_io.geo.crs import frame_of
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import DataError
from terrain_io.support.findings import Finding

_HINT_OF_FEET = re.compile(r"(?i)(?<![a-z])(ft|ftus|feet|foot|pieds|imperial)(?![a-z])")
_UNIT_TOLERANCE = 1e-5  # The international foot and the US survey foot differ by less than this.


@dataclass(frozen=True, eq=False)
class LayerUnit:
    """The unit that a layer's heights are read in."""

    lengths_m: Floats
    """The unit's length for each feature. It is negative for depths."""
    source: str | None
    """What states it, in words for a message, or None if metres are assumed."""
    findings: Sequence[Finding] = ()

    @property
    def name(self) -> str:
        return " and ".join(map(unit_name, np.unique(self.lengths_m))) or "m"

    def __str__(self) -> str:
        return f"{self.name} (by {self.source})" if self.source else f"{self.name} (assumed)"


def choose_unit(
    layer: VectorLayer, given_m: float | None, given_crs: str | None, crs: str
) -> LayerUnit:
    """Take the user's unit, else a field's, else the CRS's, else the file's, else metres."""
    is_crs_metric = frame_of(crs).metres_per_unit in (None, 1)
    stated = layer.field_unit or vertical_unit(given_crs) or layer.file_unit
    if stated and stated.source == "$INSUNITS" and stated.length_m == 1 and not is_crs_metric:
        stated = None  # Metres in a drawing whose CRS is in feet are only a template's default.
    ones = np.ones(len(layer.shapes))
    if given_m is not None:
        return _user_unit(ones * given_m, stated)
    if stated:
        lengths_m = ones * stated.length_m
        if np.isnan(lengths_m).any():
            raise DataError(
                f"{stated.source} names no unit of height",
                "Write m or ft there, or give --unit, or `unit` in a recipe.",
                place=f"feature {np.isnan(lengths_m).argmax() + 1}",
                code="bad-unit",
            )
        return LayerUnit(lengths_m, stated.source)
    if not is_crs_metric:
        hint = "the CRS is not in metres"
    elif _HINT_OF_FEET.search(layer.name):
        hint = f"the name {layer.name} speaks of feet"
    else:
        return LayerUnit(ones, None)
    cause = f"{hint}, but the heights were taken as metres; name their unit"
    return LayerUnit(ones, None, [Finding.warning("assumed-unit", cause)])


def _user_unit(lengths_m: Floats, stated: StatedUnit | None) -> LayerUnit:
    """Use the unit that the user gave, and warn if the file states another. Depths stay depths."""
    findings = []
    if stated:
        lengths_m = np.where(np.less(stated.length_m, 0), -lengths_m, lengths_m)
        if (abs(stated.length_m / lengths_m - 1) > _UNIT_TOLERANCE).any():
            cause = f"was read in {unit_name(lengths_m[0])} as asked, against {stated.source}"
            findings.append(Finding.warning("unit-conflict", cause))
    return LayerUnit(lengths_m, "request", findings)


def has_mixed_units(lengths_m: Floats) -> bool:
    return bool(lengths_m.size and np.ptp(abs(lengths_m)) > _UNIT_TOLERANCE)
