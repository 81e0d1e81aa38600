"""Whether a scan's heights are good, judged by evidence that did not make them."""

from dataclasses import dataclass

import numpy as np

from pipelines.contours.scan.label.labelling import Labelling
from pipelines.contours.scan.relief.errors import MISREAD
from pipelines.contours.scan.relief.ground import Relief
from terrain_io.support.arrays import Bools, Floats

_GOOD_INTERVALS = 1.3  # the largest error of a good sheet
_GOOD_M = 15  # or this, on sheets of a fine interval, if it is well within the guide's own error
_VOID_FACTOR = 2.2  # times that error, from which ground is void
_KEPT_SHARE = 0.8  # of the error that the checks show, which voiding the worst ground cannot remove
_SUMMITS = 1.3  # the margin on an error that only a coarse guide has checked
_LEAST_KEPT = 0.7  # of the land, for a sheet to be good
_LEAST_MET = 0.7  # of the labels held out; more takes misreadings for faults of the surface
_ENOUGH_LABELS = 3  # held out, to vouch for a sheet whose lines were counted well
_ENOUGH_FOR_SCRAPS = 8  # the same where they were not
_ENOUGH_SPOTS = 10
_MOST_HIGHER = 0.15  # of the spots held out; other numbers fall as often below the ground as above
_ENOUGH_HIGHER = 5
_COUNTED = 0.3  # the largest share of unkept lines with which a sheet was counted well
_GUIDE_RELIEF = (0.5, 1.5)
_VOUCHED_RELIEF = (0.4, 2.0)  # the same where many labels vouch for the lines
_GAIN = 0.85  # held-out posts' miss with the lines over that without; more is no gain
_ENOUGH_POSTS = 30
_SHARP = 0.75  # of the map's roughness from post to post, for a guide that was not smoothed
_POST_SHARE = 0.8  # of that miss that is put down to the surface, and not to the post
_GUIDE_BIAS = 0.25  # of the posts' scatter by which they may all be off together


@dataclass(frozen=True, eq=False)
class Quality:
    expected_error_m: float  # root mean square, over the ground that is kept
    kept_share: float  # of the land
    doubts: list[str]  # why it is not good
    evidence: list[str]
    is_void: Bools  # at each node of the ground's mesh

    @property
    def verdict(self) -> str:
        return "doubtful" if self.doubts else "good"


def judge(
    ground: Relief, labelling: Labelling, index_step: int, interval_m: float, misplacement_px: float
) -> Quality:
    """Give the verdict. `misplacement_px` is by how much the control points miss."""
    checks, is_land = ground.checks, ground.is_land | ~ground.is_land.any()
    good = max(_GOOD_INTERVALS, _GOOD_M / interval_m)
    if len(checks.posts_without_lines):
        good = max(_GOOD_INTERVALS / 2, min(good, 0.6 * _rms(checks.posts_without_lines)))
    least, doubts = _least_error(ground, labelling, index_step)
    errors = ground.errors * max(1.0, least / _rms(ground.errors[is_land]))
    is_void = errors > _VOID_FACTOR * max(_GOOD_INTERVALS, _GOOD_M / interval_m)
    is_kept = is_land & ~is_void
    expected = max(_rms(errors[is_kept if is_kept.any() else is_land]), _KEPT_SHARE * least)
    slopes = np.hypot(*np.gradient(ground.fit.surface, ground.mesh.step_px))[is_land]
    expected = float(np.hypot(expected, misplacement_px * _rms(slopes)))
    if len(checks.posts) >= _ENOUGH_POSTS and len(checks.thinned):
        # A guide that is smoother than the map cannot speak against it, but one as sharp can.
        bare = _rms(checks.posts_without_lines)
        if bare > _SHARP * _rms(checks.thinned) and _rms(checks.posts) > bare:
            doubts.append("the map and the guide show different ground: check the control points")
    share = float(is_kept.sum() / is_land.sum())
    if expected > good:
        doubts.append(f"the error to expect is over {good * interval_m:.0f} m")
    is_met = np.abs(checks.labels) <= max(good, 1)
    if len(is_met) >= _ENOUGH_FOR_SCRAPS and is_met.mean() < _LEAST_MET:
        doubts.append(f"{1 - is_met.mean():.0%} of the labels that were held out are not met")
    spots = checks.spots[np.abs(checks.spots) < MISREAD]
    reach = good + 1  # on a sound sheet too, a summit stands up to an interval over its last line
    higher = np.count_nonzero(spots < -reach) - np.count_nonzero(spots > reach)
    if higher >= max(_ENOUGH_HIGHER, _MOST_HIGHER * len(spots)):
        doubts.append("many spot heights stand well above it, so its summits are too low")
    if share < _LEAST_KEPT:
        doubts.append(f"{1 - share:.0%} of the land is too uncertain to keep")
    relief = labelling.guide_relief
    low, high = _VOUCHED_RELIEF if len(checks.labels) >= _ENOUGH_FOR_SCRAPS else _GUIDE_RELIEF
    if relief is not None and not low < relief < high:
        doubts.append("the lines' relief is not the guide's")
    return Quality(expected * interval_m, share, doubts, _evidence(ground, interval_m), is_void)


def _least_error(ground: Relief, labelling: Labelling, index_step: int) -> tuple[float, list[str]]:
    """Find the error that the held-out heights show at least, and what they leave unproven."""
    checks = ground.checks
    is_counted = ground.unkept_share < _COUNTED
    is_clicked = bool(labelling.count and labelling.count.given)
    printed = np.abs(checks.labels)
    if len(printed) < _ENOUGH_FOR_SCRAPS and len(checks.posts_without_lines):
        printed = printed[printed < MISREAD]  # too few to outvote one, and the guide would show it
    # Some are misread, so the worst fifth is not held against the surface.
    least = float(np.quantile(printed, 0.8, method="lower")) / 1.28 if len(printed) else 0.0
    if len(checks.spots) >= _ENOUGH_SPOTS:  # many are other numbers, and the best show the least
        least = max(least, float(np.quantile(np.abs(checks.spots), 0.3)) - 0.5)
    if len(printed) >= (_ENOUGH_LABELS if is_counted else _ENOUGH_FOR_SCRAPS):
        return least, []
    if is_counted and is_clicked:
        return least * (len(printed) > 1), []
    if not len(checks.posts_without_lines):
        return least, ["too few printed heights were read to check it by; add labels or a guide"]
    scatter = _rms(checks.posts)
    if is_counted:
        bias = scatter * (_GUIDE_BIAS + len(checks.posts) ** -0.5)
        is_tied = bias + abs(checks.posts.mean()) < 0.8 * index_step or (printed < 0.5).sum() > 1
        return max(least, 0.0 if is_tied else bias), []
    is_gain = scatter < _GAIN * _rms(checks.posts_without_lines)
    doubts = [] if is_gain else ["the lines do not help to foretell the guide's posts"]
    # A coarse guide lacks the summits, so only on gentle ground can it vouch for scraps.
    return max(
        least,
        _POST_SHARE * scatter / _KEPT_SHARE,
        _SUMMITS * _rms(ground.errors[ground.is_land | ~ground.is_land.any()]),
    ), doubts


def _evidence(ground: Relief, interval_m: float) -> list[str]:
    checks, found = ground.checks, []
    for name, misses in (("contour labels", checks.labels), ("spot heights", checks.spots)):
        if len(misses):
            near = np.count_nonzero(np.abs(misses) <= 1)
            found.append(f"{near} of {len(misses)} {name} held out are met within an interval")
    if len(checks.posts_without_lines):
        found.append(
            f"{len(checks.posts)} guide posts held out are missed by"
            f" {_rms(checks.posts) * interval_m:.0f} m, and by"
            f" {_rms(checks.posts_without_lines) * interval_m:.0f} m without the lines"
        )
    return found


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
