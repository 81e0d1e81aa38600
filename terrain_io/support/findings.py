"""The one shape of anything that is found wrong, doubtful or unused in an input."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

# An error stops the work. A suspect is a warning with a place on the map. A stray file is unused.
Severity: TypeAlias = Literal["error", "warning", "suspect", "stray"]


@dataclass(frozen=True, slots=True)
class Finding:
    """Reads as `FILE:PLACE: cause. Remedy.` `place` is a line, or words like "record 12"."""

    severity: Severity
    cause: str
    remedy: str = ""
    path: str | None = None
    place: int | str | None = None
    lat: float | None = None
    lon: float | None = None

    @property
    def message(self) -> str:
        return f"{self.cause.rstrip('.')}. {self.remedy}" if self.remedy else self.cause

    def __str__(self) -> str:
        where = [str(part) for part in (self.path, self.place) if part is not None]
        prefix = (":" if isinstance(self.place, int) else ": ").join(where)
        return f"{prefix}: {self.message}" if prefix else self.message


@dataclass(frozen=True, slots=True)
class Suspect:
    """A suspect as results and their JSON show it, such as a line that seems mis-scaled."""

    path: str
    line: int | None
    message: str
    lat: float | None = None
    lon: float | None = None

    @classmethod
    def of(cls, finding: Finding) -> "Suspect":
        line = finding.place if isinstance(finding.place, int) else None
        return cls(finding.path or "", line, finding.message, finding.lat, finding.lon)

    def __str__(self) -> str:
        return str(Finding("suspect", self.message, path=self.path, place=self.line))
