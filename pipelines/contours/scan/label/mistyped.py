"""Find mistyped labels by cross-validation: leave each suspect out, and count without it."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from pipelines.contours.scan.label.levels import Levels
from pipelines.contours.scan.label.printed import LevelVote
from pipelines.contours.scan.trace.grouping import Alignment
from pipelines.contours.scan.trace.network import Network
from terrain_io.support.arrays import Ints

_LARGEST_MISCOUNT_INTERVALS = 5  # A label that is out by more cannot be mending a miscount.
_MOST_SUSPECTS = 12  # Each suspect costs a count of the whole sheet.


@dataclass(frozen=True)
class MistypedLabel:
    """A label whose line the other evidence puts at another level."""

    line: int
    expected_level: int
    is_set_aside: bool  # If not, only weak links speak against it, and it may be mending them.


def count_without_mistypes(
    network: Network,
    given: Mapping[int, int],
    number_votes: Sequence[LevelVote],
    settle: Callable[[Mapping[int, int]], Levels],
) -> tuple[Levels, list[MistypedLabel]]:
    """Count from the `given` levels of lines, leaving out those that the rest disprove."""
    if not given:
        return settle(given), []
    sure_suspects = _outvoted_labels(
        given, number_votes, network.sure_groups, network.sure_levels, network.sure_senses
    )
    suspects = list(
        dict.fromkeys(sure_suspects + _outvoted_labels(given, number_votes, *network.loose_groups))
    )
    # So few labels cannot outvote one another, but a guide may tell them apart.
    if len(given) in (2, 3):
        suspects = list(dict.fromkeys([*suspects, *given]))
    trusted, mistyped = dict(given), []
    for line in suspects[:_MOST_SUSPECTS]:
        others = {other: level for other, level in trusted.items() if other != line}
        trial = settle(others)
        if trial.is_settled[line] and (miss := abs(trial.levels[line] - given[line])):
            is_set_aside = line in sure_suspects or miss > _LARGEST_MISCOUNT_INTERVALS
            mistyped.append(MistypedLabel(line, int(trial.levels[line]), bool(is_set_aside)))
            trusted = others if is_set_aside else trusted
    return settle(trusted), mistyped or _inconsistent_pairs(network, given)


def _inconsistent_pairs(network: Network, given: Mapping[int, int]) -> list[MistypedLabel]:
    """Blame the later of a sure group's only two labels, if the lines between do not fit them."""
    members, mistyped = defaultdict(list), []
    for line in given:
        members[network.sure_groups[line]].append(line)
    for first, later in (lines for lines in members.values() if len(lines) == 2):
        steps = abs(int(network.sure_levels[later] - network.sure_levels[first]))
        expected = given[first] + (steps if given[later] > given[first] else -steps)
        if expected != given[later]:
            mistyped.append(MistypedLabel(later, expected, is_set_aside=False))
    return mistyped


def _outvoted_labels(
    given: Mapping[int, int],
    number_votes: Sequence[LevelVote],
    groups: Ints,
    levels: Ints,
    senses: Ints,
) -> list[int]:
    """List the labelled lines that stand alone against the best way of placing their group."""

    def alignment_for(line: int, sense: int, level: int) -> Alignment:
        flip = int(sense * senses[line])
        return flip, int(level - flip * levels[line])

    votes: dict[int, Counter[Alignment]] = defaultdict(Counter)
    own = {
        line: [alignment_for(line, sense, level) for sense in (1, -1)]
        for line, level in given.items()
    }
    for line, alignments in own.items():
        votes[groups[line]].update(alignments)
    for line, sense, level, _ in number_votes:
        votes[groups[line]][alignment_for(line, sense, level)] += 1
    support = {}
    for line, alignments in own.items():
        tally = votes[groups[line]]
        rivals = max((count for each, count in tally.items() if each not in alignments), default=0)
        # One other label can always be met by turning the group over, so it proves little.
        if (
            rivals >= max(2, *(tally[each] for each in alignments))
            and min(tally[each] for each in alignments) == 1
        ):
            support[line] = max(tally[each] for each in alignments) / rivals
    return sorted(support, key=support.__getitem__)
