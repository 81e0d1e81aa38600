"""Finding mistyped labels, by leaving each suspect out and seeing what the rest say of its line."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from pipelines.contours.scan.label.levels import Levels
from pipelines.contours.scan.label.printed import Tie
from pipelines.contours.scan.trace.grouping import Fit
from pipelines.contours.scan.trace.network import Network
from terrain_io.support.arrays import Ints

_LARGEST_MISCOUNT = 5  # intervals; a slip of the hand is often more
_MOST_SUSPECTS = 12  # since each costs a count of the whole sheet


@dataclass(frozen=True)
class Slip:
    line: int
    expected_level: int
    is_set_aside: bool  # or else only weak links speak against it, and it may be mending them


def without_slips(
    network: Network,
    given: Mapping[int, int],
    ties: Sequence[Tie],
    settle: Callable[[Mapping[int, int]], Levels],
) -> tuple[Levels, list[Slip]]:
    """Count from the labels, which map lines to levels, but for those that the rest disprove."""
    if not given:
        return settle(given), []
    firm = _dissenters(given, ties, network.sure_groups, network.sure_levels, network.sure_senses)
    suspects = list(dict.fromkeys(firm + _dissenters(given, ties, *network.loose_groups)))
    if len(given) in (2, 3):  # too few to outvote one another, but a guide may tell
        suspects = list(dict.fromkeys([*suspects, *given]))
    kept, slips = dict(given), []
    for line in suspects[:_MOST_SUSPECTS]:
        others = {other: level for other, level in kept.items() if other != line}
        trial = settle(others)
        if trial.is_settled[line] and (miss := abs(trial.levels[line] - given[line])):
            is_set_aside = line in firm or miss > _LARGEST_MISCOUNT
            slips.append(Slip(line, int(trial.levels[line]), bool(is_set_aside)))
            kept = others if is_set_aside else kept
    return settle(kept), slips or _pairs_at_odds(network, given)


def _pairs_at_odds(network: Network, given: Mapping[int, int]) -> list[Slip]:
    """Blame the later of a sure group's only two labels, if the lines between do not fit them."""
    members, slips = defaultdict(list), []
    for line in given:
        members[network.sure_groups[line]].append(line)
    for first, later in (lines for lines in members.values() if len(lines) == 2):
        steps = abs(int(network.sure_levels[later] - network.sure_levels[first]))
        expected = given[first] + (steps if given[later] > given[first] else -steps)
        if expected != given[later]:
            slips.append(Slip(later, expected, is_set_aside=False))
    return slips


def _dissenters(
    given: Mapping[int, int], ties: Sequence[Tie], groups: Ints, levels: Ints, senses: Ints
) -> list[int]:
    """List the labelled lines that stand alone against the best way of placing their group."""

    def fit(line: int, sense: int, level: int) -> Fit:
        flip = int(sense * senses[line])
        return flip, int(level - flip * levels[line])

    votes: dict[int, Counter[Fit]] = defaultdict(Counter)
    own = {line: [fit(line, sense, level) for sense in (1, -1)] for line, level in given.items()}
    for line, fits in own.items():
        votes[groups[line]].update(fits)
    for tie in ties:
        votes[groups[tie.line]][fit(tie.line, tie.sense, tie.level)] += 1
    support = {}
    for line, fits in own.items():
        tally = votes[groups[line]]
        rivals = max((count for each, count in tally.items() if each not in fits), default=0)
        # One other label can always be met by turning the group over, so it proves little.
        if (
            rivals >= max(2, *(tally[each] for each in fits))
            and min(tally[each] for each in fits) == 1
        ):
            support[line] = max(tally[each] for each in fits) / rivals
    return sorted(support, key=support.__getitem__)
