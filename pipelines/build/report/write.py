"""Saving the report beside the data base that it describes."""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pipelines.build.summary import BuildSummary
from pipelines.runtime.ledger import fingerprint
from pipelines.runtime.publish import Publication, stage
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.layouts import DataFile
from terrain_io.pagefile.manifest import Manifest

JSON_REPORT, HTML_REPORT = "report/terrain-build.json", "report/terrain-build.html"
REPORT_VERSION = 1


def stage_report(
    publication: Publication, manifest: Manifest, summary: BuildSummary, made_by: str
) -> list[str]:
    """Stage the report, and return its names; with nothing new to say, the last one is kept."""
    folder = publication.folder
    findings = summary.warnings, summary.skipped_sources, summary.stray_files, summary.worst_seams
    state = fingerprint(manifest.encode(), findings, made_by)
    is_current = read_report(folder).get("state") == state and (folder / HTML_REPORT).exists()
    if is_current and not summary.written:
        return []
    from pipelines.build.report.overview import draw_overview
    from pipelines.build.report.page import render_page

    built_at = datetime.now(UTC).isoformat(timespec="seconds")
    new = {Path(name).stem for name in summary.written}  # a ZONE file goes with its index
    places = [
        (publication.staging if name in new else folder) / name for name in sorted(manifest.files)
    ]
    ours = list(filter(None, map(DataFile.named, places)))
    page = render_page(summary, built_at, *draw_overview(Database(folder, ours, manifest)))
    stage(publication.staging, HTML_REPORT, page.encode(errors="backslashreplace"))
    document = {
        "version": REPORT_VERSION,
        "built_at": built_at,
        "state": state,
        "made_by": made_by,
        **summary.as_json(),
    }
    stage(publication.staging, JSON_REPORT, json.dumps(document, indent=1).encode())
    return [HTML_REPORT, JSON_REPORT]


def read_report(folder: Path) -> dict[str, Any]:
    """Read the last build's report; empty if there is none."""
    try:
        return dict(json.loads((folder / JSON_REPORT).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
