"""The error to expect of a scan's heights, and the verdict that follows from it.

The variance at each node is a weighted sum of the squares of the signs of error. The weights are
fitted by `training/calibrate.py` to drawn sheets, whose true errors are known.
"""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipelines.contours.scan.label.labelling import Labelling
from pipelines.contours.scan.relief.error_signs import MISREAD_INTERVALS, rms
from pipelines.contours.scan.relief.ground import Relief
from terrain_io.support.arrays import Bools

ERROR_WEIGHTS = Path(__file__).with_name("networks") / "error_weights.json"

# These define a good sheet, and are not fitted to anything. Its error is at most this many
# intervals or this many metres, whichever is more, and at most this share of its relief.
_GOOD_INTERVALS = 1.3
_GOOD_M = 15
_GOOD_SHARE_OF_RELIEF = 0.12
_VOID_FACTOR = 2  # Ground is void where its error is this many times the largest good one.
_LEAST_KEPT_SHARE = 0.8  # A good sheet keeps this share of its land.


@dataclass(frozen=True, eq=False)
class Quality:
    """The verdict on a scan's heights, and the reasons for it."""

    expected_error_m: float  # This is the root mean square over the ground that is kept.
    kept_share: float  # This share of the land is not void.
    doubts: list[str]  # These say why it is not good.
    evidence: list[str]
    is_void: Bools  # There is a value for each node of the ground's mesh.

    @property
    def verdict(self) -> str:
        return "doubtful" if self.doubts else "good"


def assess_quality(
    ground: Relief, labelling: Labelling, interval_m: float, misplacement_px: float
) -> Quality:
    """Give the verdict. `misplacement_px` is by how much the control points miss."""
    weights, surface = json.loads(ERROR_WEIGHTS.read_text()), ground.fit.surface
    errors = np.sqrt(sum((weights[name] * sign) ** 2 for name, sign in ground.error_signs.items()))
    limit = max(_GOOD_INTERVALS, _GOOD_M / interval_m)
    is_void, is_land = errors > _VOID_FACTOR * limit, ground.is_land | ~ground.is_land.any()
    is_kept = is_land & ~is_void
    slopes = np.hypot(*np.gradient(surface, ground.mesh.step_px))
    expected = rms(
        np.hypot(errors, misplacement_px * slopes)[is_kept if is_kept.any() else is_land]
    )
    share = float(is_kept.sum() / is_land.sum())

    # A good sheet shows its own relief, however slight, and improves on its guide.
    limit = min(limit, _GOOD_SHARE_OF_RELIEF * float(np.ptp(surface[is_land])))
    if len(ground.checks.posts):
        limit = min(limit, 0.6 * rms(ground.checks.posts_without_lines))
    limit = max(limit, _GOOD_INTERVALS / 2)
    doubts = _other_doubts(ground, labelling, interval_m)
    if expected > limit:
        doubts.append(f"the error to expect is over {limit * interval_m:.2g} m")
    # If half of the printed heights fail their test, they cannot all be misread.
    misses = np.abs(np.r_[ground.checks.labels, ground.checks.spots])
    if np.sum(misses > limit) >= max(3, len(misses) / 2):
        doubts.append("half or more of the printed heights held out are missed")
    # Summits are too small to count in a mean square, and are where masts stand.
    spots = ground.checks.spots[np.abs(ground.checks.spots) < MISREAD_INTERVALS]
    if np.sum(spots < -max(limit + 1, _VOID_FACTOR * limit)) > 5 + len(spots) / 20:
        doubts.append("many spot heights stand well above it, so its summits are too low")
    if share < _LEAST_KEPT_SHARE:
        doubts.append(f"{1 - share:.0%} of the land is too uncertain to keep")
    return Quality(expected * interval_m, share, doubts, _evidence(ground, interval_m), is_void)


def _other_doubts(ground: Relief, labelling: Labelling, interval_m: float) -> list[str]:
    """List the doubts that no figure for the error can express."""
    checks, doubts = ground.checks, []
    if disputed := sum(conflict.label is not None for conflict in labelling.conflicts):
        doubts.append(f"labels are in conflict with the lines: {disputed}")
    if joins := sum(conflict.join is not None for conflict in labelling.conflicts):
        doubts.append(f"joins tie lines of different heights: {joins}")
    if labelling.guide_relief is not None and not 0.4 < labelling.guide_relief < 2:
        doubts.append(f"the guide shows {labelling.guide_relief:.2f} times the relief of the lines")
    if checks.numbers_met < 3:
        if labelling.count and labelling.count.given:
            return doubts
        if not len(checks.posts):
            doubts.append("too few printed heights bear it out; add labels or a guide")
        elif checks.excess_over_guide:
            doubts.append("the map and the guide show different ground: check the control points")
    elif not (len(checks.posts) or ground.shores.is_sea.any()):
        # A lake chart's figures count from 0 at the shore, as an island's would.
        # Its highest tenth is left out, since one misread sounding can raise a mountain.
        levels = ground.fit.surface[ground.is_land]
        if levels.min(initial=np.inf) < 1.2 and np.quantile(levels, 0.9) * interval_m < 100:
            doubts.append("its figures start from 0 with no sea in sight, so they may be depths")
    return doubts


def _evidence(ground: Relief, interval_m: float) -> list[str]:
    checks, found = ground.checks, []
    for name, misses in (("contour labels", checks.labels), ("spot heights", checks.spots)):
        if len(misses):
            near = np.count_nonzero(np.abs(misses) <= 1)
            found.append(f"{near} of {len(misses)} {name} held out are met within an interval")
    if len(checks.posts_without_lines):
        found.append(
            f"{len(checks.posts)} guide posts held out are missed by"
            f" {rms(checks.posts) * interval_m:.0f} m, and by"
            f" {rms(checks.posts_without_lines) * interval_m:.0f} m without the lines"
        )
    return found
