"""Applying the rules of a recipe's `[gate]`. Each broken rule becomes a sentence."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from pipelines.build.gate.compare import Comparison
from pipelines.build.gate.figures import (
    Accuracy,
    Changes,
    GateVerdict,
    SourceAgreement,
)
from pipelines.recipe.gate_rules import ANY_NEW, GateRules
from terrain_io.geo.lattice import NODE_AREA_KM2
from terrain_io.support.errors import first_few
from terrain_io.support.findings import Finding
from terrain_io.support.wording import counted

if TYPE_CHECKING:
    from pipelines.handscaled.edges import EdgeStep

# A loss beyond either limit is warned of, even with no rule. The area is just under that of
# Canada's smallest province.
LARGE_LOSS_PERCENT, LARGE_LOSS_KM2 = 1, 5_000

_NAMES_SHOWN = 5
# The median of fewer nodes may be chance, so it counts only if the file was warned of.
_MIN_NODES_FOR_BIAS = 30


def apply_rules(
    rules: GateRules,
    *,
    changes: Changes | None,
    accuracy: Accuracy | None,
    agreement: Sequence[SourceAgreement],
    edge_steps: Sequence["EdgeStep"],
    holding: Sequence[Finding],
    accept: bool,
) -> GateVerdict:
    """Apply every rule. `holding` is the result of `holding_findings`."""
    broken = [
        *_broken_by_changes(rules, changes or Changes()),
        *_broken_by_checkpoints(rules, accuracy),
        *_broken_by_biases(rules, agreement, edge_steps),
        *_broken_by_findings(rules, holding),
    ]
    if not broken:
        return GateVerdict("passed", broken, accuracy)
    return GateVerdict("accepted" if accept else "held", broken, accuracy)


def holding_findings(
    rules: GateRules, findings: Sequence[Finding], new: Sequence[Finding]
) -> list[Finding]:
    """Pick the findings that `hold_on` asks for."""
    listed = [each for each in findings if each.code in rules.hold_on and not each.is_known]
    return list(dict.fromkeys([*(new if ANY_NEW in rules.hold_on else ()), *listed]))


def change_warnings(comparison: Comparison) -> Iterator[Finding]:
    """Warn of the changes that deserve a look, whether or not the recipe has rules."""
    changes = comparison.changes
    if changes.lost_percent > LARGE_LOSS_PERCENT or changes.lost * NODE_AREA_KM2 > LARGE_LOSS_KM2:
        yield Finding.warning("ground-lost", _loss_text(changes))
    if comparison.in_other_unit:
        yield Finding.warning(
            "mixed-units",
            f"the heights that changed in {_listed(comparison.in_other_unit)} differ from the"
            " published ones as feet do from metres; check the source's `unit`",
        )
    if changes.not_compared:
        yield Finding.warning("not-compared", _not_compared_text(changes))
    if changes.is_interpolated:
        yield Finding.warning(
            "resampled",
            "the datum changed, so the comparison with the published heights is interpolated;"
            " that alone makes them differ on rough ground, and along the edges",
        )


def _broken_by_biases(
    rules: GateRules, agreement: Sequence[SourceAgreement], steps: Sequence["EdgeStep"]
) -> Iterator[str]:
    """Hold each file's median difference, and each step between sheets, to `max_bias_m`."""
    if (limit_m := rules.max_bias_m) is None:
        return
    rule = f"max_bias_m = {limit_m:g}, but"

    def lies(median_m: float) -> str:
        return f"lies {abs(median_m):,.1f} m {'above' if median_m > 0 else 'below'}"

    for source in agreement:
        conclusive = [f for f in source.files if f.finding or f.nodes >= _MIN_NODES_FOR_BIAS]
        if biased := [file for file in conclusive if abs(file.median_m) > limit_m]:
            first, *others = sorted(biased, key=lambda file: -abs(file.median_m))
            more = f", and the limit is passed by {_listed([f.file for f in others])} too"
            found = f"{first.file} {lies(first.median_m)} {first.under_file} under it"
            yield f"{rule} {found}{more if others else ''}"
        elif source.nodes >= _MIN_NODES_FOR_BIAS and abs(source.median_m) > limit_m:
            found = f"source {source.source} {lies(source.median_m)} source {source.under_source}"
            yield f"{rule} {found}"
    if too_high := [step for step in steps if step.is_significant and abs(step.step_m) > limit_m]:
        worst = max(too_high, key=lambda step: abs(step.step_m))
        more = f", the worst of {len(too_high):,} such edges" if len(too_high) > 1 else ""
        yield f"{rule} {worst.second} {lies(worst.step_m)} {worst.first} at their edge{more}"


def _broken_by_changes(rules: GateRules, changes: Changes) -> Iterator[str]:
    if rules.max_lost_percent is not None and changes.lost_percent > rules.max_lost_percent:
        yield f"max_lost_percent = {rules.max_lost_percent:g}, but {_loss_text(changes)}"
    if rules.max_change_m is not None and changes.largest_m > rules.max_change_m:
        yield (
            f"max_change_m = {rules.max_change_m:g}, but a height in {changes.worst[0].sheet}"
            f" changes by {changes.largest_m:,.0f} m, {changes.worst[0]}"
        )
    max_recoded_percent = rules.max_recoded_percent
    if max_recoded_percent is not None and changes.recoded_percent > max_recoded_percent:
        sheets = sorted((s for s in changes.sheets if s.recoded), key=lambda sheet: -sheet.recoded)
        yield (
            f"max_recoded_percent = {max_recoded_percent:g}, but {changes.recoded_percent:.3g}% of"
            " the published surface codes change or are lost, in"
            f" {_listed([s.sheet for s in sheets])}"
        )
    limits = rules.max_lost_percent, rules.max_change_m, max_recoded_percent
    if changes.not_compared and any(limit is not None for limit in limits):
        yield f"the limits on loss and change cannot be checked: {_not_compared_text(changes)}"


def _broken_by_checkpoints(rules: GateRules, accuracy: Accuracy | None) -> Iterator[str]:
    if rules.max_rmse_m is None or accuracy is None:
        return
    rule = f"max_rmse_m = {rules.max_rmse_m:g}, but"
    if accuracy.rmse_m is None:
        yield f"{rule} no checkpoint has a height"
    elif accuracy.rmse_m > rules.max_rmse_m:
        worst = accuracy.worst[0]
        yield (
            f"{rule} the RMSE at {counted(accuracy.count, 'checkpoint')} is"
            f" {accuracy.rmse_m:,.2f} m;"
            f" the worst, {worst.name}, is off by {worst.error_m:+,.1f} m"
        )
    if accuracy.lost:  # Otherwise losing the worst ground would improve the RMSE.
        yield f"{rule} the height at {_listed(accuracy.lost)} is lost, so it cannot be checked"


def _broken_by_findings(rules: GateRules, holding: Sequence[Finding]) -> Iterator[str]:
    for code in dict.fromkeys(each.code for each in holding):
        first, *others = (each for each in holding if each.code == code)
        is_named = code in rules.hold_on
        word = code if is_named else ANY_NEW
        count = counted(1 + len(others), f"{code} finding" if is_named else f"new {code} finding")
        example = f"{', the first' if others else ''}: {replace(first, remedy='')}"
        yield f'hold_on has "{word}", and the build has {count}{example}'


def _loss_text(changes: Changes) -> str:
    sheets = sorted((s for s in changes.sheets if s.lost), key=lambda sheet: -sheet.lost)
    return (
        f"{changes.loss} of the published ground is lost, in {_listed([s.sheet for s in sheets])}"
    )


def _not_compared_text(changes: Changes) -> str:
    names = _listed(changes.not_compared)
    return f"the published {names}, missing, altered or not in terrain.json, was not compared"


def _listed(names: Sequence[str]) -> str:
    return first_few(names, _NAMES_SHOWN)
