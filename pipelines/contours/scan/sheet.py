"""A traced and labelled sheet, as lines on the map and as a grid of heights."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from pipelines.choices import Method
from pipelines.contours.scan.dem import (
    LevelScale,
    ScanDem,
    blend_surfaces,
    empty_dem,
    is_counted_anywhere,
)
from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.label.guide import Guide
from pipelines.contours.scan.label.labelling import Labelling, State
from pipelines.contours.scan.place import Georeference, require_placement
from pipelines.contours.scan.quality import Quality, assess_quality
from pipelines.contours.scan.relief.ground import Relief, find_ground
from pipelines.contours.scan.summits import raise_summits
from pipelines.contours.scan.trace.network import Network
from pipelines.contours.scan.trace.numbers import PrintedNumber
from pipelines.contours.scan.trace.polylines import Polylines
from pipelines.contours.scan.warnings import (
    describe_place,
    guide_warnings,
    line_warnings,
    setting_warnings,
)
from pipelines.contours.surface.interpolate import interpolate
from terrain_io.exchange.contours import ContourSet
from terrain_io.exchange.dem import Dem
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import DataError
from terrain_io.support.findings import Finding

_SIMPLIFY_PX = 0.15  # Lines are simplified to this tolerance when they are put on the map.
_LONGEST_TRUSTED_BRIDGE_WIDTHS = 12  # Longer bridges are left out of the surface.


@dataclass(frozen=True, eq=False)
class Scan:
    """A traced and labelled sheet, as `read_scan` returns it.

    Attributes
    ----------
    files : ScanFiles
        The files that it was read from.
    network : Network
        Its lines, in pixels, and which of them face each other.
    labelling : Labelling
        Each line's state, and its height in the sheet's unit.
    georeference : Georeference or None
        The transformation from pixels to the map, if there is one.
    outline : shapely.Polygon or None
        The map area in pixels, or None if the whole image was read.
    interval : float
        The contour interval, in the sheet's unit.
    unit_m : float
        The sheet's unit, in metres.
    guide : Guide or None
        The coarse DEM, as sampled under the lines.
    numbers : sequence of PrintedNumber
        The heights that were read on the map.
    margin : sequence of str
        What was taken from the margin, in words.
    notes : sequence of str
        The text of `early_findings`.
    written : dict
        The path, range and coverage of the DEM, once `convert_scan` has written it.
    early_findings : sequence of Finding
        The warnings about the settings, the margin and the corrections.

    Examples
    --------
    >>> scan = read_scan("sample/scan/sheet.png", 20)
    >>> scan.dem(resolution_m=100).land_share > 0.9
    True
    """

    files: ScanFiles
    network: Network
    labelling: Labelling
    georeference: Georeference | None
    outline: shapely.Polygon | None
    interval: float
    unit_m: float = 1.0
    guide: Guide | None = None
    numbers: Sequence[PrintedNumber] = ()
    margin: Sequence[str] = ()
    notes: Sequence[str] = ()
    written: dict[str, object] = field(default_factory=dict)
    early_findings: Sequence[Finding] = ()

    @cached_property
    def area(self) -> shapely.Polygon:
        """The map's outline in pixels, within the image, or else that of its lines."""
        if self.outline:
            shown = shapely.clip_by_rect(self.outline, 0, 0, *self.network.strokes.size)
            return max(shapely.get_parts(shown), key=shapely.area)
        return shapely.multipoints(self.network.lines.points[::16]).convex_hull

    @cached_property
    def ground(self) -> Relief | None:
        """The surface that the slopes give, with its errors. It takes seconds on a whole sheet."""
        if not self.area.area:
            return None
        return find_ground(
            self.network, self.labelling, self.area, self.interval, self.guide, self.numbers
        )

    @cached_property
    def quality(self) -> Quality | None:
        """How good the heights are; None while too few are known to make a surface."""
        if not self.ground:
            return None
        placement = self.georeference
        miss_px = (placement.rms_m or 0) / placement.pixel_m if placement else 0.0
        return assess_quality(self.ground, self.labelling, self.interval * self.unit_m, miss_px)

    @cached_property
    def checked(self) -> Labelling:
        """The labelling, with unconfirmed lines and those on void ground made undecided."""
        labelling, lines = self.labelling, self.network.lines
        if not (self.ground and self.quality):
            return labelling
        is_void = self.quality.is_void.ravel()[self.ground.mesh.nearest(lines.points)]
        is_lost = ~self.ground.fit.is_confirmed | (lines.sums(is_void) > lines.counts / 2)
        is_lost &= np.isin(labelling.states, [State.INFERRED])
        states = [
            State.UNDECIDED if lost else s
            for s, lost in zip(labelling.states, is_lost, strict=True)
        ]
        return replace(
            labelling, states=states, elevations=np.where(is_lost, np.nan, labelling.elevations)
        )

    @property
    def findings(self) -> list[Finding]:
        """Every warning about the sheet, with its code. It needs the `quality`."""
        found, quality = early_warnings(replace(self, labelling=self.checked)), self.quality
        if quality and quality.doubts:
            cause = f"the heights are doubtful: {'; '.join(quality.doubts)}"
            found.append(Finding.warning("doubtful-heights", cause))
        elif quality and quality.kept_share < 0.995:
            cause = f"{1 - quality.kept_share:.1%} of the land is too uncertain to keep"
            found.append(Finding.warning("doubtful-heights", cause))
        return found

    def contours(self) -> ContourSet:
        """Put every line on the map.

        Returns
        -------
        ContourSet
            The lines, each with its height in metres, or NaN if it has none.

        Raises
        ------
        DataError
            If the sheet is not georeferenced.
        """
        return self._on_map(self.network.lines, self.checked.elevations)

    def _on_map(self, lines: Polylines, elevations: Floats) -> ContourSet:
        placement = require_placement(self.georeference, self.files)
        shapes = shapely.linestrings(lines.points, indices=lines.owners)
        shapes = shapely.simplify(shapes, _SIMPLIFY_PX, preserve_topology=False)
        points = placement.to_map(shapely.get_coordinates(shapes))
        spots = np.reshape([(*s.place, s.elevation) for s in self.labelling.spots], (-1, 3))
        return ContourSet(
            placement.crs,
            np.split(points, np.cumsum(shapely.get_num_points(shapes))[:-1]),
            elevations * self.unit_m,
            np.column_stack([placement.to_map(spots[:, :2]), spots[:, 2] * self.unit_m]),
        )

    def _drawn_contours(self) -> ContourSet:
        """Map the lines without the long bridges, which join the right ends but cut corners."""
        lines = self.network.lines
        is_bridge = np.isnan(lines.weights)
        stretches = np.cumsum(np.diff(is_bridge, prepend=False))
        is_long = (
            np.bincount(stretches) > _LONGEST_TRUSTED_BRIDGE_WIDTHS * self.network.strokes.width_px
        )
        elevations = self.checked.elevations[lines.owners]
        pieces = replace(lines, weights=elevations).without(is_bridge & is_long[stretches])
        if halves := self._half_interval_lines():
            more = [np.full(len(line), elevation) for line, elevation in halves]
            pieces += Polylines.of([line for line, _ in halves], more)
        return self._on_map(pieces, pieces.weights[pieces.firsts])

    def _half_interval_lines(self) -> list[tuple[Floats, float]]:
        """Give each dashed line that keeps within one band the height of that band's middle."""
        ground, count, found = self.ground, self.labelling.count, []
        assert ground and count
        for line in self.network.strokes.dashed:
            low, high = np.quantile(ground.mesh.at(ground.fit.surface, line), [0.1, 0.9])
            if math.floor(low) == math.floor(high):
                found.append((line, count.base + (math.floor(low) + 0.5) * self.interval))
        return found

    def dem(
        self, resolution_m: float, method: Method = "smooth", *, keep_doubtful: bool = False
    ) -> ScanDem:
        """Grid the ground, with its water level and its doubtful parts void.

        Parameters
        ----------
        resolution_m : float
            The cell size, in metres.
        method : {"smooth", "tin", "planes"}, default "smooth"
            How the ground between the counted lines is interpolated.
        keep_doubtful : bool, default False
            Keep the ground that would be void for its uncertainty.

        Returns
        -------
        ScanDem
            A `Dem` that also has the water's `surface` codes, and the `land_share` with a height.

        Raises
        ------
        DataError
            If the sheet is not georeferenced, has too few heights, or has no ground to trust.
        """
        placement = require_placement(self.georeference, self.files)
        if not (self.ground and self.quality and self.labelling.count):
            best = self.labelling.suggestions
            where = f", such as the one at {describe_place(best[0].place)}" if best else ""
            raise DataError(
                "has too few heights to make a surface from",
                f"Label lines of two different heights{where}, or give a guide that shows slopes.",
                path=self.files.image,
                code="too-few-heights",
            )
        outline = shapely.transform(self.area.segmentize(100), placement.to_map)
        scale = LevelScale(self.labelling.count.base * self.unit_m, self.interval * self.unit_m)
        elevations = self.checked.elevations
        has_two_levels = len(np.unique(elevations[np.isfinite(elevations)])) > 1
        dem: Dem
        if has_two_levels and is_counted_anywhere(self.ground):
            dem = interpolate(
                self._drawn_contours(),
                resolution_m,
                method=method,
                outline=outline,
                interval_m=scale.interval_m,
                trust_labels=True,
            )
        else:
            dem = empty_dem(outline, placement.crs, resolution_m)
        placement = replace(placement, crs=dem.crs)
        is_void = np.zeros_like(self.quality.is_void) if keep_doubtful else self.quality.is_void
        blended = blend_surfaces(dem, placement, self.area, self.ground, scale, is_void)
        raise_summits(
            blended, placement, self.network.strokes, self.numbers, self.unit_m, scale.interval_m
        )
        if not (keep_doubtful or self.guide or self.ground.checks.numbers_met >= 3):
            blended = self._without_unknown_ground(blended, placement)
        if np.isnan(blended.heights_m).all():
            raise DataError(
                f"has no ground that can be trusted: {'; '.join(self.quality.doubts)}",
                "Look at its overlay and label more lines, or keep it all with --keep-doubtful.",
                path=self.files.image,
                code="doubtful-heights",
            )
        return blended

    def _without_unknown_ground(self, dem: ScanDem, placement: Georeference) -> ScanDem:
        """Void the cells that are nearer to unknown ground than to a line with a height."""
        lines, is_unknown = self.network.lines, self.labelling.is_unknown_ground
        if not is_unknown.any():
            return dem
        at = lines.every(8)
        at = at[(is_unknown | np.isfinite(self.labelling.elevations))[lines.owners[at]]]
        rows, columns = np.indices(dem.heights_m.shape) + 0.5
        centres = np.stack(dem.transform @ (columns, rows), axis=-1)
        nearest = KDTree(placement.to_map(lines.points[at])).query(centres)[1]
        is_void = is_unknown[lines.owners[at]][nearest]
        return replace(dem, heights_m=np.where(is_void, np.float32("nan"), dem.heights_m))


def early_warnings(scan: Scan) -> list[Finding]:
    """List the warnings that need no surface, and so no wait."""
    return [
        *scan.early_findings,
        *(scan.georeference.findings if scan.georeference else []),
        *setting_warnings(scan.files, scan.outline, scan.network.strokes.size, scan.unit_m),
        *line_warnings(scan.network, scan.labelling),
        *guide_warnings(scan.labelling, any(not number.is_spot for number in scan.numbers)),
    ]
