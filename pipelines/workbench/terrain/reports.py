"""What the builds of a data base said: its warnings, and why a later build is held."""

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
from terrain_io.pagefile.sighting import Sighting
from terrain_io.support.errors import TerrainError, UsageError

ReportKind: TypeAlias = Literal["published", "held"]

_PAGES: dict[ReportKind, str] = {"published": HTML_REPORT, "held": HELD_HTML}
_MOST_WARNINGS = 500


class Reports:
    """The reports in a data base's `folder`, read afresh each time. With None there are none."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder

    def stamp(self) -> str:
        """Make a text that changes whenever a report is written or removed."""
        paths = [self._folder / name for name in (JSON_REPORT, HELD_JSON)] if self._folder else []
        return fingerprint([Sighting.of(path).state for path in paths])

    def page(self, kind: ReportKind) -> bytes:
        if not (path := self._page_path(kind)):
            raise UsageError(f"there is no report of a {kind} build", code="missing-file")
        return path.read_bytes()

    def describe(self, own_warnings: Sequence[str], *, is_reported: bool) -> dict[str, Any]:
        """List and count the warnings, the terrain's own included, and tell of a held build.

        `is_reported` says whether the published report is of the release that is shown.
        """
        report, held = self._read(JSON_REPORT) if is_reported else {}, self._read(HELD_JSON)
        suspects = {
            str(TerrainError(each["message"], path=each["path"], place=each["line"])): each
            for each in report.get("suspects", [])
        }
        texts = [*report.get("skipped_sources", []), *report.get("warnings", []), *own_warnings]
        warnings = [(text, suspects.get(text, {})) for text in texts[:_MOST_WARNINGS]]
        seams = [
            (f"{seam['first']} and {seam['second']} differ by {seam['worst_m']:,.0f} m", seam)
            for seam in report.get("worst_seams", [])
        ]
        broken_rules = (held.get("gate") or {}).get("broken", [])
        return {
            "warnings": [
                {"text": text, "lat": at.get("lat"), "lon": at.get("lon")}
                for text, at in warnings + seams
            ],
            "warning_count": {"all": len(texts), "listed": len(warnings)},
            "seam_count": {"all": report.get("seam_count", len(seams)), "listed": len(seams)},
            "has_report": bool(report and self._page_path("published")),
            "held": {"built_at": held.get("built_at"), "rules": broken_rules} if held else None,
        }

    def _read(self, name: str) -> dict[str, Any]:
        return read_report(self._folder, name) if self._folder else {}

    def _page_path(self, kind: ReportKind) -> Path | None:
        path = self._folder and self._folder / _PAGES[kind]
        return path if path and path.is_file() else None
