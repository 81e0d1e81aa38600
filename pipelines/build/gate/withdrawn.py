"""Keeping a build from undoing a rollback, by publishing again what the rollback withdrew."""

from pipelines.build.gate.figures import GateVerdict
from terrain_io.pagefile.manifest import Manifest
from terrain_io.pagefile.releases import Release
from terrain_io.support.errors import first_few
from terrain_io.support.findings import Finding

_NAMES_SHOWN = 5


def is_withdrawn(manifest: Manifest, last: Release | None) -> bool:
    """Tell whether this is the very data that a rollback withdrew."""
    return bool(last and {manifest.data_sha256, manifest.lattice_sha256} & set(last.withdrawn))


def withdrawn_verdict(verdict: GateVerdict | None, last: Release, accept: bool) -> GateVerdict:
    """Add to the verdict of the recipe's rules, if any, that the build would undo a rollback."""
    rule = f"it would publish again what a rollback withdrew{_reason(last)}"
    broken, checkpoints = (verdict.broken, verdict.checkpoints) if verdict else ([], None)
    return GateVerdict("accepted" if accept else "held", [rule, *broken], checkpoints)


def withdrawn_warnings(manifest: Manifest, last: Release | None) -> list[Finding]:
    """Warn of single files that a rollback withdrew, in a build that differs in others."""
    withdrawn = set(last.withdrawn if last else ())
    names = [name for name, sha256 in manifest.checksums.items() if sha256 in withdrawn]
    if not (last and names):
        return []
    cause = f"is published again just as it was when a rollback withdrew it{_reason(last)}"
    remedy = "If it is still wrong, mend its sources or roll back again."
    return [Finding.warning("withdrawn-data", cause, remedy, path=first_few(names, _NAMES_SHOWN))]


def _reason(last: Release) -> str:
    return f" (release {last.number}: {last.reason})" if last.restores else ""
