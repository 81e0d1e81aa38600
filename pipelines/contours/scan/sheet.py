"""A traced and labelled sheet, as lines on the map and as a grid of heights."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from pipelines.choices import Method
from pipelines.contours.scan.blots import hold_near_blots
from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.finish import Scale, ScanDem, empty_dem, finished, is_counted_anywhere
from pipelines.contours.scan.label.guide import Guide
from pipelines.contours.scan.label.labelling import Labelling, State
from pipelines.contours.scan.place import Georeference, require_placement
from pipelines.contours.scan.quality import Quality, judge
from pipelines.contours.scan.relief.ground import Relief, find_ground
from pipelines.contours.scan.summits import raise_summits
from pipelines.contours.scan.trace.network import Network
from pipelines.contours.scan.trace.numbers import PrintedNumber
from pipelines.contours.scan.trace.polylines import Polylines
from pipelines.contours.scan.warnings import (
    describe,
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

_TOLERANCE_PX = 0.15
_LONGEST_TRUSTED_BRIDGE = 12  # line widths
_BLOT_REACH = 30


@dataclass(frozen=True, eq=False)
class Scan:
    """A traced and labelled sheet, from `read_scan`.

    `files` are what it was read from. `network` holds its lines, in pixels, and `labelling` their
    heights in the sheet's unit, which is `unit_m` metres; `interval` is in that unit too.
    `georeference` places it, and `outline` bounds the map in pixels; either may be None. `guide` is
    the coarse DEM as sampled, `numbers` the heights read on the map, `margin` what was taken from
    the margin, in words, and `notes` the text of the `early_findings`.
    `written` describes the DEM once it is saved.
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
        placement, interval_m = self.georeference, self.interval * self.unit_m
        miss_px = (placement.rms_m or 0) / placement.pixel_m if placement else 0.0
        return judge(self.ground, self.labelling, interval_m, miss_px) if self.ground else None

    @cached_property
    def checked(self) -> Labelling:
        """The labelling, with the lines that nothing bears out, or on void ground, undecided."""
        labelling, lines = self.labelling, self.network.lines
        if not (self.ground and self.quality):
            return labelling
        is_void = self.quality.is_void.ravel()[self.ground.mesh.nearest(lines.points)]
        is_lost = ~self.ground.fit.is_kept | (lines.sums(is_void) > lines.counts / 2)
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
        """Return every line on the map, with its height in metres or NaN."""
        return self._on_map(self.network.lines, self.checked.elevations)

    def _on_map(self, lines: Polylines, elevations: Floats) -> ContourSet:
        placement = require_placement(self.georeference, self.files)
        shapes = shapely.linestrings(lines.points, indices=lines.owners)
        shapes = shapely.simplify(shapes, _TOLERANCE_PX, preserve_topology=False)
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
        is_long = np.bincount(stretches) > _LONGEST_TRUSTED_BRIDGE * self.network.strokes.width_px
        elevations = self.checked.elevations[lines.owners]
        pieces = replace(lines, weights=elevations).without(is_bridge & is_long[stretches])
        if halves := self._halves():
            more = [np.full(len(line), elevation) for line, elevation in halves]
            pieces += Polylines.of([line for line, _ in halves], more)
        return self._on_map(pieces, pieces.weights[pieces.firsts])

    def _halves(self) -> list[tuple[Floats, float]]:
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
        """Grid the ground in cells of `resolution_m`, by one of `grid_contours`' methods.

        It is void where it is doubtful, unless `keep_doubtful`.
        """
        placement = require_placement(self.georeference, self.files)
        if not (self.ground and self.quality and self.labelling.count):
            best = self.labelling.suggestions
            where = f", such as the one at {describe(best[0].place)}" if best else ""
            raise DataError(
                "has too few heights to make a surface from",
                f"Label lines of two different heights{where}, or give a guide that shows slopes.",
                path=self.files.image,
                code="too-few-heights",
            )
        outline = shapely.transform(self.area.segmentize(100), placement.to_map)
        elevations = self.checked.elevations
        has_two_levels = len(np.unique(elevations[np.isfinite(elevations)])) > 1
        if has_two_levels and is_counted_anywhere(self.ground):
            dem = self._through_lines(resolution_m, method, placement, outline)
        else:
            dem = empty_dem(outline, placement.crs, resolution_m)
        placement = replace(placement, crs=dem.crs)
        scale = Scale(self.labelling.count.base * self.unit_m, self.interval * self.unit_m)
        is_void = self.quality.is_void & (not keep_doubtful)
        done = finished(dem, placement, self.area, self.ground, scale, is_void)
        raise_summits(done, placement, self.numbers, self.unit_m, scale.interval_m)
        if not (keep_doubtful or self.guide or self.ground.checks.numbers_met >= 3):
            done = self._without_unknown_ground(done, placement)
        if np.isnan(done.heights_m).all():
            raise DataError(
                f"has no ground that can be trusted: {'; '.join(self.quality.doubts)}",
                "Look at its overlay and label more lines, or keep it all with --keep-doubtful.",
                path=self.files.image,
                code="doubtful-heights",
            )
        return done

    def _through_lines(
        self, resolution_m: float, method: Method, placement: Georeference, outline: shapely.Polygon
    ) -> Dem:
        interval_m = self.interval * self.unit_m
        dem = interpolate(
            self._drawn_contours(),
            resolution_m,
            method=method,
            outline=outline,
            interval_m=interval_m,
            trust_labels=True,
        )
        placement = replace(placement, crs=dem.crs)
        if method == "smooth":
            lines, strokes = self.network.lines, self.network.strokes
            is_drawn = np.isfinite(self.checked.elevations[lines.owners] + lines.weights)
            reach_m = _BLOT_REACH * strokes.width_px * placement.pixel_m
            drawn, blots = map(placement.to_map, (lines.points[is_drawn][::2], strokes.clutter))
            hold_near_blots(dem, drawn, blots, round(reach_m / resolution_m), interval_m)
        return dem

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
