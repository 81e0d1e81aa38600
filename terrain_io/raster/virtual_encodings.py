"""Reconciling the scale and unit that a virtual raster states with those that its members state."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from terrain_io.raster.blocks import BlockRaster, Encoding
from terrain_io.raster.virtual_members import Member, VirtualRaster
from terrain_io.support.units import FOOT_M

_COMMON_UNITS_M = (1, FOOT_M, 0.1, 0.01, 0.001)


class VirtualEncodings:
    """The encodings of a virtual raster and of its members.

    `declared` is what the virtual raster itself states. `member_encoding` finds what a member
    states.
    """

    def __init__(
        self,
        raster: BlockRaster,
        virtual: VirtualRaster,
        declared: Encoding,
        member_encoding: Callable[[Member], Encoding],
    ) -> None:
        self._raster, self._virtual = raster, virtual
        self._declared, self._member_encoding = declared, member_encoding

    @property
    def declares_conversion(self) -> bool:
        """Whether the virtual raster itself says that its values are not plain metres."""
        return not _are_equivalent(self._declared, Encoding())

    @cached_property
    def combined(self) -> Encoding:
        """The encoding that the virtual raster declares, completed from its first member's."""
        declared = self._declared
        if not self._virtual.members:
            return declared
        member = self._virtual.members[0]
        stated, first = self._member_encoding(member), self._after_arithmetic(member)
        # GDAL copies a member's unit to a VRT even as it converts the values.
        is_stale = bool(member.gain and first.unit_m) and _is_near(declared.unit_m, stated.unit_m)
        scaled = declared if declared.is_scaled else first
        unit_m = first.unit_m if is_stale else declared.unit_m or first.unit_m
        settled = Encoding(scaled.scale, scaled.offset, unit_m, declared.nodata)
        by_member = replace(first if first.is_scaled else settled, unit_m=first.unit_m or unit_m)
        if member.gain is None and not _are_equivalent(by_member, settled):
            self._raster.warn(
                "unit-conflict",
                f"gives its values as {settled}, which was used, but its member {member.label} now"
                f" gives them as {by_member}; if it is out of date, make it again",
            )
        return settled

    def of(self, member: Member) -> Encoding:
        """Return a member's encoding. It is `combined` itself if the member matches the first."""
        first = self._virtual.members[0]
        of_member, of_first = (
            replace(each, unit_m=each.unit_m or self._declared.unit_m)
            for each in map(self._after_arithmetic, (member, first))
        )
        if _are_equivalent(of_member, of_first):
            return self.combined
        if member.gain is not None or (not of_member.unit_m and of_first.unit_m not in (0, 1)):
            cause = f"joins rasters in different units: {first.label} and {member.label}"
            remedy = "Name the rasters themselves, or their folder."
            raise self._raster.refusal(cause, remedy, code="mixed-units")
        return of_member

    def _after_arithmetic(self, member: Member) -> Encoding:
        """Find the encoding of a member's values after the VRT's arithmetic.

        The unit is 0, meaning unstated, if the result is in no common unit.
        """
        stated = self._member_encoding(member)
        if member.gain is None:
            return stated
        if self._raster.overrides.unit or not (stated.unit_m or stated.is_scaled):
            return Encoding(unit_m=stated.unit_m)
        unit_m = (stated.unit_m or 1) * stated.scale / (member.gain or math.nan)
        common = [each for each in (stated.unit_m, *_COMMON_UNITS_M) if _is_near(each, unit_m)]
        if common and not (self._declared.is_scaled and member.gain == 1):
            return Encoding(unit_m=common[0])
        is_declared = self._declared.is_scaled if stated.is_scaled else self._declared.unit_m
        if not is_declared and not _are_equivalent(stated, Encoding()):
            function = self._virtual.function
            how = f"the pixel function {function}" if function else "its arithmetic"
            self._raster.warn(
                "assumed-unit",
                f"{how} works on the stored values of {member.label}, which are {stated}, and names"
                " no unit or scale for the result; metres are assumed unless you set `unit`",
            )
        return Encoding(unit_m=0)


def _are_equivalent(first: Encoding, second: Encoding) -> bool:
    """Tell whether two encodings turn the same stored values into the same metres."""
    first_m, second_m = first.unit_m or 1, second.unit_m or 1
    has_same_scale = _is_near(first.scale * first_m, second.scale * second_m)
    return has_same_scale and _is_near(first.offset * first_m, second.offset * second_m)


def _is_near(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-4)
