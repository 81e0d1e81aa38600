"""Telling the findings that are new from those that the published build had too."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from terrain_io.support.findings import Finding


def needs_review(finding: Finding) -> bool:
    """Tell whether it is a warning, a skipped file or a seam, and is not listed in `known`."""
    is_problem = finding.is_warning or finding.severity == "error" or finding.code == "seam"
    return is_problem and not finding.is_known


def new_findings(findings: Iterable[Finding], report: Mapping[str, Any]) -> list[Finding]:
    """Pick the findings that need review, and that the published build's JSON `report` lacks.

    Line numbers are not compared, because one line added to a file moves all those below it.
    """
    listed = report.get("findings", ())
    # Each old finding excuses one equal finding, so a second such fault in a file is new.
    unmatched = Counter((each["code"], each["file"], each["cause"]) for each in listed)
    # A report from before findings had codes has only their text.
    old_texts = set(() if "findings" in report else report.get("warnings", ()))
    new = []
    for finding in filter(needs_review, findings):
        key = finding.code, finding.path, finding.cause
        unmatched[key] -= 1
        if unmatched[key] < 0 and str(finding) not in old_texts:
            new.append(finding)
    return new
