"""The scale and unit of a list's values, from what it states and what its members do."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from terrain_io.raster.blocks import BlockRaster, Encoding
from terrain_io.raster.members import Member, MemberList
from terrain_io.support.units import FOOT_M

_USUAL_UNITS_M = (1, FOOT_M, 0.1, 0.01, 0.001)


class ListEncodings:
    """`own` is what the list itself states, and `stated_by` finds what a member does."""

    def __init__(
        self,
        raster: BlockRaster,
        listing: MemberList,
        own: Encoding,
        stated_by: Callable[[Member], Encoding],
    ) -> None:
        self._raster, self._listing, self._own, self._stated_by = raster, listing, own, stated_by

    @property
    def is_stated(self) -> bool:
        """Whether the list itself takes its values for anything but metres."""
        return not _is_alike(self._own, Encoding())

    @cached_property
    def whole(self) -> Encoding:
        """What the list states, and for the rest what its first member does."""
        own = self._own
        if not self._listing.members:
            return own
        member = self._listing.members[0]
        stated, first = self._stated_by(member), self._after_arithmetic(member)
        # GDAL copies a member's unit to a VRT even as it converts the values.
        is_stale = bool(member.gain and first.unit_m) and _is_near(own.unit_m, stated.unit_m)
        scaled = own if own.is_scaled else first
        unit_m = first.unit_m if is_stale else own.unit_m or first.unit_m
        settled = Encoding(scaled.scale, scaled.offset, unit_m, own.nodata)
        said = replace(first if first.is_scaled else settled, unit_m=first.unit_m or unit_m)
        if member.gain is None and not _is_alike(said, settled):
            self._raster.warn(
                "unit-conflict",
                f"gives its values as {settled}, which was used, but its member {member.label} now"
                f" gives them as {said}; if it is out of date, make it again",
            )
        return settled

    def of(self, member: Member) -> Encoding:
        """Find a member's encoding, which is the list's unless it differs from the first's."""
        first = self._listing.members[0]
        mine, theirs = (
            replace(each, unit_m=each.unit_m or self._own.unit_m)
            for each in map(self._after_arithmetic, (member, first))
        )
        if _is_alike(mine, theirs):
            return self.whole
        if member.gain is not None or (not mine.unit_m and theirs.unit_m not in (0, 1)):
            cause = f"joins rasters in different units: {first.label} and {member.label}"
            remedy = "Name the rasters themselves, or their folder."
            raise self._raster.refusal(cause, remedy, code="mixed-units")
        return mine

    def _after_arithmetic(self, member: Member) -> Encoding:
        """Find the unit that a VRT's arithmetic leaves a member in; 0 if that is no usual one."""
        stated = self._stated_by(member)
        if member.gain is None:
            return stated
        if self._raster.overrides.unit or not (stated.unit_m or stated.is_scaled):
            return Encoding(unit_m=stated.unit_m)
        unit_m = (stated.unit_m or 1) * stated.scale / (member.gain or math.nan)
        usual = [each for each in (stated.unit_m, *_USUAL_UNITS_M) if _is_near(each, unit_m)]
        if usual and not (self._own.is_scaled and member.gain == 1):
            return Encoding(unit_m=usual[0])
        is_unsaid = not self._own.is_scaled if stated.is_scaled else not self._own.unit_m
        if is_unsaid and not _is_alike(stated, Encoding()):
            how = f"the pixel function {f}" if (f := self._listing.function) else "its arithmetic"
            self._raster.warn(
                "assumed-unit",
                f"{how} works on the stored values of {member.label}, which are {stated}, and names"
                " no unit or scale for the result; metres are assumed unless you set `unit`",
            )
        return Encoding(unit_m=0)


def _is_alike(first: Encoding, second: Encoding) -> bool:
    units_m = first.unit_m or 1, second.unit_m or 1
    return _is_near(first.scale * units_m[0], second.scale * units_m[1]) and _is_near(
        first.offset * units_m[0], second.offset * units_m[1]
    )


def _is_near(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-4)
