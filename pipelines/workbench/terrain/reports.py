"""Read the reports of a data base's builds: the published one, and any that the gate holds back."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, TypeAlias

from pipelines.build.report.write import (
    HELD_HTML,
    HELD_JSON,
    HTML_REPORT,
    JSON_REPORT,
    read_report,
)
from pipelines.runtime.ledger import fingerprint
from terrain_io.pagefile.snapshots import FileSnapshot
from terrain_io.support.errors import TerrainError, UsageError

ReportKind: TypeAlias = Literal["published", "held"]

_PAGE_NAMES: dict[ReportKind, str] = {"published": HTML_REPORT, "held": HELD_HTML}
_MAX_LISTED_WARNINGS = 500


class Reports:
    """The reports in a data base's `folder`, read afresh each time. A DEM has no folder."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder

    def stamp(self) -> str:
        """Return a fingerprint that changes whenever a report is written or removed."""
        paths = [self._folder / name for name in (JSON_REPORT, HELD_JSON)] if self._folder else []
        return fingerprint([FileSnapshot.of(path).state for path in paths])

    def page(self, kind: ReportKind) -> bytes:
        """Return the HTML of a report."""
        if not (path := self._page_path(kind)):
            raise UsageError(f"there is no report of a {kind} build", code="missing-file")
        return path.read_bytes()

    def describe(self, terrain_warnings: Sequence[str], *, is_reported: bool) -> dict[str, Any]:
        """List and count the warnings and the seams, and describe any held build, ready for JSON.

        `is_reported` says whether the published report belongs to the release that is shown.
        """
        report, held = self._read(JSON_REPORT) if is_reported else {}, self._read(HELD_JSON)
        suspects = {
            str(TerrainError(each["message"], path=each["path"], place=each["line"])): each
            for each in report.get("suspects", [])
        }
        texts = [*report.get("skipped_sources", []), *report.get("warnings", []), *terrain_warnings]
        warnings = [(text, suspects.get(text, {})) for text in texts[:_MAX_LISTED_WARNINGS]]
        seams = [
            (f"{seam['first']} and {seam['second']} differ by {seam['worst_m']:,.0f} m", seam)
            for seam in report.get("worst_seams", [])
        ]
        broken_rules = (held.get("gate") or {}).get("broken", [])
        return {
            "warnings": [
                {"text": text, "lat": location.get("lat"), "lon": location.get("lon")}
                for text, location in warnings + seams
            ],
            "warning_count": {"all": len(texts), "listed": len(warnings)},
            "seam_count": {"all": report.get("seam_count", len(seams)), "listed": len(seams)},
            "has_report": bool(report and self._page_path("published")),
            "held": {"built_at": held.get("built_at"), "rules": broken_rules} if held else None,
        }

    def _read(self, name: str) -> dict[str, Any]:
        return read_report(self._folder, name) if self._folder else {}

    def _page_path(self, kind: ReportKind) -> Path | None:
        path = self._folder and self._folder / _PAGE_NAMES[kind]
        return path if path and path.is_file() else None
