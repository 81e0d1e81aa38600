"""Saving the report beside the data base that it describes."""

import json
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pipelines.build.gate.compare import Comparison
from pipelines.build.summary import BuildSummary
from pipelines.runtime.ledger import fingerprint
from pipelines.runtime.publish import Publication, stage
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.journal import STATE_FOLDER
from terrain_io.pagefile.manifest import Manifest
from terrain_io.support.findings import findings_json
from terrain_io.support.writer import write_atomically

JSON_REPORT, HTML_REPORT = "report/terrain-build.json", "report/terrain-build.html"
HELD_JSON, HELD_HTML = f"{STATE_FOLDER}/held.json", f"{STATE_FOLDER}/held.html"
REPORT_VERSION = 1


@dataclass(frozen=True)
class Report:
    """What a report is made from. The last three fields are saved for the next build to read."""

    summary: BuildSummary
    database: Database
    comparison: Comparison | None
    state: str  # This is the result of `report_state`.
    made_by: str  # A later build may update the data base only if this is "build".
    gate_key: str | None  # This is `Gate.key`.

    def encode(self) -> tuple[bytes, bytes]:
        """Make the page and the JSON."""
        # The drawing modules are slow to import, and a build that changes nothing needs none.
        from pipelines.build.report.differences import draw_differences
        from pipelines.build.report.overview import draw_maps
        from pipelines.build.report.page import render_page

        built_at = datetime.now(UTC).isoformat(timespec="seconds")
        maps = draw_maps(self.database, self.comparison)
        differences = draw_differences(self.database) if self.summary.agreement else None
        page = render_page(self.summary, built_at, maps, differences)
        heading = {
            "version": REPORT_VERSION,
            "built_at": built_at,
            "state": self.state,
            "made_by": self.made_by,
        }
        if self.gate_key:
            heading["gate_key"] = self.gate_key
        document = json.dumps(heading | self.summary.as_json(), indent=1)
        return page.encode(errors="backslashreplace"), document.encode()


def report_state(manifest: Manifest, summary: BuildSummary, made_by: str) -> str:
    """Fingerprint what a report says of the data base, leaving out how it changed.

    If the next build has the same state, it has nothing new to report.
    """
    return fingerprint(
        manifest.encode(), findings_json(summary.findings), made_by, *summary.agreement
    )


def stage_report(publication: Publication, report: Report) -> list[str]:
    """Stage the report, and return its names; with nothing new to say, the last one is kept."""
    last = read_report(publication.folder)
    is_current = last.get("state") == report.state and last.get("gate_key") == report.gate_key
    summary = report.summary
    has_history_changed = last.get("history_bytes") != summary.history_bytes
    has_news = summary.written or summary.new_findings or has_history_changed
    if is_current and (publication.folder / HTML_REPORT).exists() and not has_news:
        return []
    for name, data in zip((HTML_REPORT, JSON_REPORT), report.encode(), strict=True):
        stage(publication.staging, name, data)
    return [HTML_REPORT, JSON_REPORT]


def save_held_report(folder: Path, report: Report) -> None:
    """Save a held build's report apart: the published one still describes the published files."""
    for name, data in zip((HELD_HTML, HELD_JSON), report.encode(), strict=True):
        write_atomically(folder / name, data, durable=False)


def leading_map(page: Path) -> str | None:
    """Return the first map in a report's page, as a data URL."""
    found = re.search(rb'href="(data:image/png;base64,[\w+/=]+)"', page.read_bytes())
    return found[1].decode() if found else None


def read_report(folder: Path, name: str = JSON_REPORT) -> dict[str, Any]:
    """Read the last build's report; empty if there is none."""
    try:
        return dict(json.loads((folder / name).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
