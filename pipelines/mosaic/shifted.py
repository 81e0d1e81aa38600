"""A source whose heights are moved to another vertical datum, or shifted."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pipelines.sources.base import Patch, Source
from pipelines.sources.clip import Clip
from terrain_io.geo.crs import WGS84
from terrain_io.geo.lattice import Window
from terrain_io.geo.vertical import ELLIPSOID, geoid_heights_m
from terrain_io.pagefile.words import Surface
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.errors import DataError


@dataclass(frozen=True)
class DatumChange:
    """The vertical datums that a source's files are moved from; None for those that stay."""

    to_datum: str
    from_datum: str | None  # The datum of the files that are not in `by_file`.
    by_file: dict[str, str | None] = field(default_factory=dict)
    grids: dict[str, str] = field(default_factory=dict)  # The path of each datum's geoid grid.


@dataclass(frozen=True)
class ShiftedSource:
    """A `Source` whose heights are moved to another vertical datum, and then by `shift_m`.

    Only the nodes in `clip` change datum, so a geoid grid need reach no further. Sea at 0 m stays
    there, since it stands for sea level and is not a measurement, unless it moves to the ellipsoid.
    """

    source: Source
    clip: Clip
    change: DatumChange | None
    shift_m: float

    @property
    def files(self) -> list[str]:
        grids = self.change.grids.values() if self.change else ()
        return [*self.source.files, *dict.fromkeys(grids)]

    def windows(self) -> list[Window]:
        return list(self.source.windows())

    def within(self, window: Window) -> Self:
        source, change = self.source.within(window), self.change
        if change and change.by_file:
            by_file = {f: change.by_file[f] for f in source.files if f in change.by_file}
            change = replace(change, by_file=by_file)
        return replace(self, source=source, change=change)

    def sample(self, window: Window) -> Patch:
        patch = self.source.sample(window)
        if patch.heights_m is None:
            return patch
        is_land = np.isfinite(patch.heights_m)
        if patch.codes is not None:
            is_land &= (patch.codes != Surface.SEA) | (patch.heights_m != 0)
        rises_m = np.where(is_land, float(self.shift_m), 0.0)
        findings = patch.findings
        if self.change:
            # Measured from the ellipsoid, even the sea is not at 0 m.
            is_due = np.isfinite(patch.heights_m) if self.change.to_datum == ELLIPSOID else is_land
            is_due = is_due & self.clip.holds(window) & self.clip.target.is_filled(window)
            rises_m += self._datum_rises_m(self.change, window, patch, is_due)
            findings = [each for each in findings if each.code != "ellipsoidal-heights"]
        heights_m = (patch.heights_m + rises_m).astype(np.float32)
        return replace(patch, heights_m=heights_m, findings=findings)

    def _datum_rises_m(
        self, change: DatumChange, window: Window, patch: Patch, is_due: Bools
    ) -> Floats:
        files, rises_m = self.source.files, np.zeros(window.shape)
        # NO_ORIGIN is -1, so it takes the extra datum at the end of this list.
        datums = [*(change.by_file.get(f, change.from_datum) for f in files), change.from_datum]
        lon, lat = self.clip.target.positions(window, WGS84)
        for datum in sorted(set(filter(None, datums))):
            at = is_due & np.array([each == datum for each in datums])[patch.origins]
            # Adding the old geoid's height leads to the ellipsoid, and the new one's leads back.
            for end, sign in ((datum, 1), (change.to_datum, -1)):
                if end == ELLIPSOID or not at.any():
                    continue
                geoid_m = geoid_heights_m(change.grids[end], lon[at], lat[at])
                if (outside := np.flatnonzero(np.isnan(geoid_m))).size:
                    first = outside[0]
                    raise DataError(
                        f"does not reach {lat[at][first]:.3f}, {lon[at][first]:.3f}, where"
                        f" {files[patch.origins[at][first]]} has a height to move from {datum} to"
                        f" {change.to_datum}",
                        "Keep that source to the grid's ground with `area` or `exclude`, or choose"
                        " a vertical_datum that covers it.",
                        path=change.grids[end],
                        code="missing-grid",
                    )
                rises_m[at] += sign * geoid_m
        return rises_m
