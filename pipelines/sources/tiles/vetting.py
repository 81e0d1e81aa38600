"""Judging a source's rasters by one another: which are heights, and whether they agree."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipelines.sources.tiles.survey import Candidate, LeftOut, RasterSurvey
from terrain_io.geo.bilinear import blend_heights, corner_weights
from terrain_io.geo.bounds import box_outline
from terrain_io.geo.crs import WGS84, reproject
from terrain_io.raster.archives import Address
from terrain_io.raster.names import side_layer_word
from terrain_io.raster.sketch import SKETCH_POSTS, Sketch, sketch_posts
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import DataError, raise_any
from terrain_io.support.units import FOOT_M

_SAME_GROUND_M = 50  # trees, buildings and old surveys differ by less
_LEAST_RELIEF_M = 25  # below this, noise and trees can hide that two rasters have one shape
_FEWEST_POINTS = 8
_LOWEST_COMPARED_M = 10  # nearer sea level a ratio means nothing
_RATIO_SLACK, _SHARE_AT_RATIO = 0.12, 0.75
_UNIT_RATIOS = {1 / FOOT_M: "feet", 10.0: "decimetres", 100.0: "centimetres"}
_NEXT_TO_POSTS = 1.6
_MOSTLY = 0.5
_OUR_HEIGHTS = ("smoothed height", "trend")


@dataclass(frozen=True)
class _Comparison:
    """One raster's sketched posts, and the other's heights there; NaN where it does not reach."""

    mine_m: Floats
    theirs_m: Floats
    share_covered: float

    @cached_property
    def is_same_ground(self) -> bool:
        if len(self.mine_m) < _FEWEST_POINTS:
            return True
        gaps_m, relief_m = self.mine_m - self.theirs_m, max(self.mine_m.std(), self.theirs_m.std())
        is_other_shape = relief_m > _LEAST_RELIEF_M and gaps_m.std() > 0.8 * relief_m
        return bool(
            np.median(np.abs(gaps_m)) <= _SAME_GROUND_M and not is_other_shape and not self.unit
        )

    @cached_property
    def unit(self) -> tuple[str, bool] | None:
        """The unit that one of them seems to be in, and whether that one is mine."""
        is_high = np.minimum(self.mine_m, self.theirs_m) > _LOWEST_COMPARED_M
        if is_high.sum() < _FEWEST_POINTS:
            return None
        ratios = self.mine_m[is_high] / self.theirs_m[is_high]
        for ratio, name in _UNIT_RATIOS.items():
            for is_mine, seen in ((True, ratios), (False, 1 / ratios)):
                if (np.abs(seen / ratio - 1) < _RATIO_SLACK).mean() >= _SHARE_AT_RATIO:
                    return name, is_mine
        return None


def side_layers(surveys: Mapping[Candidate, RasterSurvey]) -> dict[Address, LeftOut]:
    """Find the rasters, among those found in one place, that are not the ground's heights."""
    hints = {
        c: hint for c, found in surveys.items() if not c.is_named and (hint := _hint(c, found))
    }
    if not hints:
        return {}
    left_out = {}
    for candidate, other in _neighbours(surveys):
        is_doubted = candidate in hints and other not in hints
        if is_doubted and _would_hide(surveys[candidate], surveys[other]):
            left_out[candidate.address] = LeftOut(f"{hints[candidate]}, and lies over a DEM", True)
    for candidate, hint in hints.items():
        found = surveys[candidate]
        if _is_no_ground(found, is_alone=len(hints) == len(surveys)):
            left_out.setdefault(
                candidate.address, LeftOut(f"{hint}, and does not look like ground", True)
            )
    return left_out


def refuse_rival_twins(surveys: Mapping[Candidate, RasterSurvey]) -> None:
    """Refuse two files on the same posts that cannot be the same ground: only names rank them."""
    errors = []
    for twin, candidate in twins(surveys):
        compared = _compare(surveys[candidate], surveys[twin])
        if not compared.is_same_ground:
            gap_m = np.median(np.abs(compared.mine_m - compared.theirs_m))
            unit = (
                f"; one seems to be in {compared.unit[0]}, a different unit"
                if compared.unit
                else ""
            )
            cause = (
                f"has the same posts as {twin.address.name}, but cannot be the same ground:"
                f" they differ by about {gap_m:,.0f} m{unit}"
            )
            remedy = "Name the one that is meant, or list both in order, the better last."
            errors.append(DataError(cause, remedy, path=candidate.label))
    raise_any(errors, "some rasters contradict each other:")


def twins(surveys: Mapping[Candidate, RasterSurvey]) -> Iterator[tuple[Candidate, Candidate]]:
    """Pair each raster with the last before it that has the very same posts."""
    last_on: dict[object, Candidate] = {}
    for candidate, found in surveys.items():
        key = _posts_key(found)
        if twin := last_on.get(key):
            yield twin, candidate
        last_on[key] = candidate


def unit_warnings(surveys: Mapping[Candidate, RasterSurvey]) -> list[str]:
    """Warn of each raster that is a constant times as high as one that it meets or overlaps."""
    warnings = {}
    for candidate, other in _neighbours({c: found for c, found in surveys.items() if found.sketch}):
        if unit := _compare(surveys[candidate], surveys[other]).unit:
            high, low = (candidate, other) if unit[1] else (other, candidate)
            warnings[high] = (
                f"{high.label}: seems to be in {unit[0]}, a different unit from {low.address.name},"
                " which it meets; if so, give it a source of its own with `unit`"
            )
    return list(warnings.values())


def _hint(candidate: Candidate, found: RasterSurvey) -> str | None:
    if found.product:
        return f"is a {found.product} that we derived"
    if found.sketch and (word := side_layer_word(candidate.address)):
        return f"is named like a side layer ({word})"
    return "holds bytes with no unit" if found.holds_bare_bytes else None


def _would_hide(doubted: RasterSurvey, dem: RasterSurvey) -> bool:
    """Tell whether a doubted raster lies over a DEM, and is something other than that ground."""
    compared, sketch = _compare(doubted, dem), doubted.sketch
    if compared.share_covered <= _MOSTLY or not sketch:
        return False
    if doubted.product:
        return True
    if _posts_key(doubted) == _posts_key(dem):
        return not (compared.is_same_ground and sketch.texture.is_like_ground)
    # Sketches on unlike posts are too rough to compare but for this.
    is_far_below = (
        compared.theirs_m.size and np.median(compared.theirs_m) > sketch.highest_m + _SAME_GROUND_M
    )
    return _has_small_numbers(sketch) and bool(is_far_below or not sketch.texture.is_like_ground)


def _is_no_ground(found: RasterSurvey, *, is_alone: bool) -> bool:
    """Judge a doubted raster by itself. With no other DEM about, only a picture's texture tells."""
    if found.product or not found.sketch:
        return found.product not in _OUR_HEIGHTS
    texture = found.sketch.texture
    is_unlike = texture.is_like_a_picture if is_alone else not texture.is_like_ground
    return is_unlike and _has_small_numbers(found.sketch)


def _has_small_numbers(sketch: Sketch) -> bool:
    """Shading, angles, errors and masks have."""
    return sketch.lowest_m >= -1 and sketch.highest_m <= 360


def _posts_key(found: RasterSurvey) -> object:
    return found.grid.crs, found.grid.coefficients, found.grid.shape


def _neighbours(surveys: Mapping[Candidate, RasterSurvey]) -> Iterator[tuple[Candidate, Candidate]]:
    """Pair, both ways round, the rasters whose boxes meet."""
    import shapely

    candidates, boxes = list(surveys), []
    for found in surveys.values():
        grid, reach = found.grid, _NEXT_TO_POSTS
        outline = box_outline(-reach, -reach, grid.columns - 1 + reach, grid.rows - 1 + reach)
        lon, lat = reproject(*grid.xy(*outline), grid.crs, WGS84)
        is_placed = np.isfinite(lon + lat)
        lon, lat = lon[is_placed], lat[is_placed]
        boxes.append(shapely.box(lon.min(), lat.min(), lon.max(), lat.max()) if lon.size else None)
    for first, second in shapely.STRtree(boxes).query(boxes).T.tolist():
        if first != second:
            yield candidates[first], candidates[second]


def _compare(mine: RasterSurvey, theirs: RasterSurvey) -> _Comparison:
    rows, columns = np.meshgrid(*map(sketch_posts, mine.grid.shape), indexing="ij")
    x, y = reproject(*mine.grid.xy(columns, rows), mine.grid.crs, theirs.grid.crs)
    with np.errstate(invalid="ignore"):
        column, row = theirs.grid.column_row(x, y)
    share_covered = float(theirs.grid.covers(column, row).mean())
    if not (mine.sketch and theirs.sketch):
        return _Comparison(np.empty(0), np.empty(0), share_covered)
    is_near = np.ones(row.shape, bool)
    places = []
    for position, count in zip((row, column), theirs.grid.shape, strict=True):
        is_near &= (position > -_NEXT_TO_POSTS) & (position < count - 1 + _NEXT_TO_POSTS)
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
    return _Comparison(mine_m[is_known], theirs_m[is_known], share_covered)
