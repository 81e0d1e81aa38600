"""Checking a source's rasters against one another: which are heights, and whether they agree.

A *side layer* is a raster that ships with a DEM but is not heights, such as a mask, an error
estimate or a hillshade. Rasters are compared by their sketches, so no file is read again.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pipelines.sources.tiles.footprints import probe_net
from pipelines.sources.tiles.survey import Candidate, RasterSurvey
from terrain_io.geo.bilinear import blend_heights, corner_weights
from terrain_io.geo.crs import WGS84, parse_crs, reproject
from terrain_io.geo.grid import Grid, ground_spacing_m
from terrain_io.raster.archives import Address
from terrain_io.raster.found_files import LeftOut
from terrain_io.raster.height_units import unit_from_ratios
from terrain_io.raster.names import side_layer_word
from terrain_io.raster.sketch import SKETCH_POSTS, sketch_posts
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import DataError, raise_any
from terrain_io.support.findings import Finding

_SAME_GROUND_M = 50  # Trees, buildings and old surveys make smaller differences than this.
_MIN_RELIEF_M = 25  # On flatter ground, noise and trees can hide that two rasters have one shape.
_OTHER_SHAPE_SHARE = 0.8  # Two shapes differ if their gaps vary by this share of their relief.
_MIN_POINTS_COMPARED = 8
_ADJOINING_POSTS = 1.6  # Two rasters adjoin if their outer posts are no further apart than this.
_COVERING_SHARE = 0.5  # One raster lies over another if it covers more of it than this.
# Tiles' collars, and the corners of rotated boxes, overlap by less than this share of the smaller.
_MIN_OVERLAP_SHARE = 0.1
_PROBES_PER_SIDE = 5
_EQUAL_SPACING_RATIO = 1.1  # Within this ratio of spacings, either raster may rank first.
_ROUGHNESS_PERCENTILE = 90
_DERIVED_HEIGHTS = ("smoothed height", "trend")  # These products of ours are still heights.


@dataclass(frozen=True)
class _Overlap:
    """The heights of two rasters at those of the first one's sketched posts that both reach."""

    mine_m: Floats
    theirs_m: Floats
    share_covered: float

    @cached_property
    def is_same_ground(self) -> bool:
        if len(self.mine_m) < _MIN_POINTS_COMPARED:
            return True
        gaps_m = self.mine_m - self.theirs_m
        relief_m = max(self.mine_m.std(), self.theirs_m.std())
        is_other_shape = relief_m > _MIN_RELIEF_M and gaps_m.std() > _OTHER_SHAPE_SHARE * relief_m
        return bool(
            np.median(np.abs(gaps_m)) <= _SAME_GROUND_M and not is_other_shape and not self.unit
        )

    @cached_property
    def unit(self) -> tuple[str, bool] | None:
        """The unit that one of them seems to be in, and whether that one is mine."""
        return unit_from_ratios(self.mine_m, self.theirs_m)


def side_layers(surveys: Mapping[Candidate, RasterSurvey]) -> dict[Address, LeftOut]:
    """Find the side layers among the rasters that one search found, and say why each is one."""
    hints = {}
    for candidate, found in surveys.items():
        if not candidate.is_named and (hint := _hint(candidate, found)):
            hints[candidate] = hint
    if not hints and not any(map(_is_unlike_ground, surveys.values())):
        return {}
    causes = {
        c: f"{hint}, and does not look like ground"
        for c, hint in hints.items()
        if surveys[c].product not in (None, *_DERIVED_HEIGHTS)
    }
    for candidate, other in _neighbours(surveys, overlapping=True):
        if candidate.is_named:
            continue
        mine, theirs = surveys[candidate], surveys[other]
        hint = hints.get(candidate)
        if not hint:
            if other not in hints and _is_side_layer_by_content(mine, theirs):
                causes[candidate] = "does not look like ground, and lies over a DEM unlike it"
        elif other not in hints and _would_hide(mine, theirs):
            causes[candidate] = f"{hint}, and lies over a DEM"
        elif _is_clearly_not_ground(mine, is_alone=len(hints) == len(surveys)):
            causes.setdefault(candidate, f"{hint}, and does not look like ground")
    return {candidate.address: LeftOut(cause, True) for candidate, cause in causes.items()}


def refuse_contradictions(surveys: Mapping[Candidate, RasterSurvey]) -> None:
    """Refuse two files on the same posts that disagree, as only their names would pick one."""
    errors = []
    for earlier, candidate in same_post_pairs(surveys):
        compared = _compare(surveys[candidate], surveys[earlier])
        if not compared.is_same_ground:
            gap_m = np.median(np.abs(compared.mine_m - compared.theirs_m))
            cause = (
                f"has the same posts as {earlier.address.name}, but cannot be the same ground:"
                f" they differ by about {gap_m:,.0f} m"
            )
            if compared.unit:
                cause += f"; one seems to be in {compared.unit[0]}, a different unit"
            remedy = "Name the one that is meant, or list both in order, the better last."
            errors.append(DataError(cause, remedy, path=candidate.label, code="not-heights"))
    raise_any(errors, "some rasters contradict each other:")


def same_post_pairs(
    surveys: Mapping[Candidate, RasterSurvey],
) -> Iterator[tuple[Candidate, Candidate]]:
    """Pair each raster with the last before it that has the very same posts."""
    alike: dict[object, list[Candidate]] = defaultdict(list)
    for candidate, found in surveys.items():
        earlier = alike[_shape_and_transform(found.grid)]
        same = (c for c in reversed(earlier) if _has_same_posts(found.grid, surveys[c].grid))
        if last := next(same, None):
            yield last, candidate
        earlier.append(candidate)


def neighbour_warnings(surveys: Mapping[Candidate, RasterSurvey]) -> list[Finding]:
    """Warn of each raster that is a constant times as high as a neighbour, or nothing like it."""
    sketched = {c: found for c, found in surveys.items() if found.sketch}
    warnings, reported = {}, set()
    for candidate, other in _neighbours(sketched):
        if mismatch := _compare(surveys[candidate], surveys[other]).unit:
            unit, is_candidate_in_it = mismatch
            high, low = (candidate, other) if is_candidate_in_it else (other, candidate)
            reported |= {(high, low), (low, high)}
            warnings[high] = Finding.warning(
                "mixed-units",
                f"seems to be in {unit}, a different unit from {low.address.name},"
                " which it meets; if so, give it a source of its own with `unit`",
                path=high.label,
            )
    for candidate, other in _neighbours(sketched, overlapping=True):
        mine, theirs = surveys[candidate], surveys[other]
        is_reported = (candidate, other) in reported or _has_same_posts(mine.grid, theirs.grid)
        if not is_reported and (gap_m := _gross_gap_m(mine, theirs)):
            reported.add((other, candidate))
            cause = (
                f"differs by about {gap_m:,.0f} m from {other.address.name} where they overlap,"
                " and the finer hides the other; check that both are heights"
            )
            warning = Finding.warning("hidden-source", cause, path=candidate.label)
            warnings.setdefault(candidate, warning)
    return list(warnings.values())


def _hint(candidate: Candidate, found: RasterSurvey) -> str | None:
    """Say what suggests that a raster is a side layer, if anything does."""
    if found.product:
        return f"is a {found.product} that we derived"
    if found.sketch and (word := side_layer_word(candidate.address)):
        return f"is named like a side layer ({word})"
    return "holds bytes with no unit" if found.holds_bare_bytes else None


def _would_hide(suspect: RasterSurvey, dem: RasterSurvey) -> bool:
    """Tell whether a suspect raster lies over a DEM, and is something other than that ground."""
    compared, sketch = _compare(suspect, dem), suspect.sketch
    if compared.share_covered <= _COVERING_SHARE or not sketch:
        return False
    if suspect.product:
        return True
    if sketch.texture.is_like_ground and not sketch.has_small_numbers and _is_unlike_ground(dem):
        return False  # Whatever their names say, the suspect is the likelier DEM.
    if _gross_gap_m(suspect, dem):
        return True
    if _has_same_posts(suspect.grid, dem.grid):
        return not (compared.is_same_ground and sketch.texture.is_like_ground)
    # Sketches on different posts are too rough to show any smaller difference than this one.
    is_far_below = (
        compared.theirs_m.size and np.median(compared.theirs_m) > sketch.highest_m + _SAME_GROUND_M
    )
    return sketch.has_small_numbers and bool(is_far_below or not sketch.texture.is_like_ground)


def _is_side_layer_by_content(mine: RasterSurvey, dem: RasterSurvey) -> bool:
    """Tell by its content alone whether a raster is a side layer that would hide a DEM."""
    if not (_is_unlike_ground(mine) and dem.sketch) or _is_unlike_ground(dem):
        return False
    if _has_same_posts(mine.grid, dem.grid):  # Such a pair is refused instead.
        return False
    compared = _compare(mine, dem)
    return (
        ground_spacing_m(mine.grid) <= _EQUAL_SPACING_RATIO * ground_spacing_m(dem.grid)
        and min(compared.share_covered, _compare(dem, mine).share_covered) > _COVERING_SHARE
        and not compared.unit
        and _gross_gap_m(mine, dem) > 0
    )


def _is_unlike_ground(found: RasterSurvey) -> bool:
    return found.sketch is not None and not found.sketch.texture.is_like_ground


def _gross_gap_m(mine: RasterSurvey, theirs: RasterSurvey) -> float:
    """Return the median difference, if it is too large for rough ground to explain; else 0."""
    compared, sketch = _compare(mine, theirs), theirs.sketch
    if not sketch or len(compared.mine_m) < _MIN_POINTS_COMPARED:
        return 0
    gap_m = float(np.median(np.abs(compared.mine_m - compared.theirs_m)))
    beyond_m = np.maximum(sketch.lowest_m - compared.mine_m, compared.mine_m - sketch.highest_m)
    # A small tile may lie in a valley between the sketched posts of a large one.
    is_sketched_there = (
        _compare(theirs, mine).share_covered * SKETCH_POSTS**2 >= _MIN_POINTS_COMPARED
    )
    steps_m = np.abs([np.diff(sketch.heights_m), np.diff(np.transpose(sketch.heights_m))])
    allowed_m = _SAME_GROUND_M + np.percentile(np.nan_to_num(steps_m), _ROUGHNESS_PERCENTILE)
    is_gross = np.median(beyond_m) > _SAME_GROUND_M or (is_sketched_there and gap_m > allowed_m)
    return gap_m if is_gross else 0


def _is_clearly_not_ground(found: RasterSurvey, *, is_alone: bool) -> bool:
    """Judge a suspect raster that overlaps another. If all are suspect, only pictures are out."""
    if found.product or not found.sketch:
        return found.product not in _DERIVED_HEIGHTS
    texture = found.sketch.texture
    is_unlike = texture.is_like_a_picture if is_alone else not texture.is_like_ground
    return is_unlike and found.sketch.has_small_numbers


@lru_cache(1024)  # Rounding is slow, and thousands of tiles share a few hundred coefficients.
def _rounded(coefficient: float) -> float:
    return round(coefficient, 7)


def _shape_and_transform(grid: Grid) -> object:
    return grid.shape, *map(_rounded, grid.coefficients)


def _has_same_posts(mine: Grid, theirs: Grid) -> bool:
    """Compare where the posts are, since one CRS can be written in many ways."""
    if _shape_and_transform(mine) != _shape_and_transform(theirs):
        return False
    if mine.crs == theirs.crs:
        return True
    datum, other = (parse_crs(grid.crs).geodetic_crs for grid in (mine, theirs))
    if not (datum and datum.equals(other, ignore_axis_order=True)):
        return False
    corner = reproject(*mine.xy(np.zeros(1), np.zeros(1)), mine.crs, theirs.crs)
    with np.errstate(invalid="ignore"):
        return bool(np.abs(theirs.column_row(*corner)).max() < 0.5)


def _neighbours(
    surveys: Mapping[Candidate, RasterSurvey], *, overlapping: bool = False
) -> Iterator[tuple[Candidate, Candidate]]:
    """Pair, both ways round, the rasters whose boxes meet; or only those that truly overlap."""
    if len(surveys) < 2:
        return
    import shapely

    candidates = list(surveys)
    grids = [found.grid for found in surveys.values()]
    boxes = shapely.box(*_bounds(grids, 0 if overlapping else _ADJOINING_POSTS))
    first, second = shapely.STRtree(boxes).query(boxes)
    is_pair = first != second
    if overlapping:
        areas, bounds = shapely.area(boxes), shapely.bounds(boxes)
        low = np.maximum(bounds[first, :2], bounds[second, :2])
        shared = (np.minimum(bounds[first, 2:], bounds[second, 2:]) - low).prod(axis=1)
        is_pair &= shared > _MIN_OVERLAP_SHARE * np.minimum(areas[first], areas[second])
    for mine, theirs in zip(first[is_pair].tolist(), second[is_pair].tolist(), strict=True):
        yield candidates[mine], candidates[theirs]


def _bounds(grids: Sequence[Grid], reach_posts: float) -> Floats:
    """Bound the grids, [(west, south, east, north), grid], in their own CRS if they share one."""
    xy = np.array(probe_net(grids, _PROBES_PER_SIDE, reach_posts))
    by_crs = defaultdict(list)
    for index, grid in enumerate(grids):
        by_crs[grid.crs].append(index)
    if len(by_crs) > 1:
        for crs, at in by_crs.items():
            xy[:, at] = reproject(xy[0, at], xy[1, at], crs, WGS84)
    xy = np.where(np.isfinite(xy).all(axis=0), xy, np.nan)
    return np.concatenate([np.fmin.reduce(xy, axis=2), np.fmax.reduce(xy, axis=2)])


def _compare(mine: RasterSurvey, theirs: RasterSurvey) -> _Overlap:
    """Interpolate their sketch bilinearly at the posts of mine."""
    rows, columns = np.meshgrid(*map(sketch_posts, mine.grid.shape), indexing="ij")
    x, y = reproject(*mine.grid.xy(columns, rows), mine.grid.crs, theirs.grid.crs)
    with np.errstate(invalid="ignore"):
        column, row = theirs.grid.column_row(x, y)
    share_covered = float(theirs.grid.covers(column, row).mean())
    if not (mine.sketch and theirs.sketch):
        return _Overlap(np.empty(0), np.empty(0), share_covered)
    is_near = np.ones(row.shape, bool)
    places = []
    for position, count in zip((row, column), theirs.grid.shape, strict=True):
        is_near &= (position > -_ADJOINING_POSTS) & (position < count - 1 + _ADJOINING_POSTS)
        places.append(
            np.interp(np.nan_to_num(position), sketch_posts(count), range(SKETCH_POSTS)).ravel()
        )
    top, left = (np.minimum(each.astype(int), SKETCH_POSTS - 2) for each in places)
    corners_m = np.array(theirs.sketch.heights_m)[
        [top, top, top + 1, top + 1], [left, left + 1] * 2
    ]
    theirs_m = blend_heights(corners_m, corner_weights(places[1] - left, places[0] - top))
    mine_m = np.ravel(mine.sketch.heights_m)
    is_known = is_near.ravel() & np.isfinite(mine_m + theirs_m)
    return _Overlap(mine_m[is_known], theirs_m[is_known], share_covered)
