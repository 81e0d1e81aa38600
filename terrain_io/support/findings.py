"""Findings: the one record of anything that is wrong, doubtful or unused in an input."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, TypeAlias, TypeVar

Severity: TypeAlias = Literal["error", "warning", "suspect", "note", "stray"]


@dataclass(frozen=True, slots=True)
class Finding:
    """A report that something in an input is wrong, doubtful or unused.

    It prints as `FILE:PLACE: cause. Remedy.`

    Parameters
    ----------
    code : str
        The kind of fault, such as "seam". Codes are stable, whereas the wording may change.
    severity : {"error", "warning", "suspect", "note", "stray"}
        An "error" stops the work, or keeps a file out of it. A "warning" does not, nor does a
        "suspect", which is a line that seems mis-scaled. A "note" is only recorded, and a "stray"
        is a file that was not used.
    cause : str
        What is wrong.
    remedy : str, optional
        What to do about it. It is empty if the cause makes that plain, or nothing can be done.
    path : str, optional
        The file that it is about.
    place : int or str, optional
        Where in the file: a line number, or words such as "record 12".
    lat, lon : float, optional
        Where it is on the ground, in WGS84 degrees.
    is_known : bool, default False
        Whether the recipe lists its code under the source's `known` key. It is then recorded, but
        is not shown as a warning.

    Examples
    --------
    >>> print(Finding.warning("ditto-marks", "has ditto marks", path="sites.csv", place=3))
    sites.csv:3: has ditto marks
    """

    code: str
    severity: Severity
    cause: str
    remedy: str = ""
    path: str | None = None
    place: int | str | None = None
    lat: float | None = None
    lon: float | None = None
    is_known: bool = False

    @classmethod
    def warning(
        cls,
        code: str,
        cause: str,
        remedy: str = "",
        *,
        path: object = None,
        place: int | str | None = None,
        lat: float | None = None,
        lon: float | None = None,
    ) -> Self:
        """Make a finding whose severity is "warning".

        Parameters
        ----------
        code : str
            The kind of fault, such as "seam".
        cause : str
            What is wrong.
        remedy : str, optional
            What to do about it.
        path : object, optional
            The file that it is about, as anything that prints as a path.
        place : int or str, optional
            A line number, or words such as "record 12".
        lat, lon : float, optional
            Where it is on the ground, in WGS84 degrees.

        Returns
        -------
        Finding
            The warning.
        """
        file = None if path is None else str(path)
        return cls(code, "warning", cause, remedy, path=file, place=place, lat=lat, lon=lon)

    @property
    def is_warning(self) -> bool:
        """Whether it is shown among a result's `warnings`."""
        return self.severity in ("warning", "suspect") and not self.is_known

    @property
    def message(self) -> str:
        """The cause and the remedy, without the file."""
        return f"{self.cause.rstrip('.')}. {self.remedy}" if self.remedy else self.cause

    def as_json(self) -> dict[str, Any]:
        """Convert the finding to the object that `--json` prints.

        Returns
        -------
        dict
            The keys are code, severity, file, place, cause, remedy, lat and lon. The key is_known
            is there only if it is true.
        """
        return {
            "code": self.code,
            "severity": self.severity,
            "file": self.path,
            "place": self.place,
            "cause": self.cause,
            "remedy": self.remedy,
            "lat": self.lat,
            "lon": self.lon,
            **({"is_known": True} if self.is_known else {}),
        }

    def __lt__(self, other: "Finding") -> bool:
        return (str(self), self.code) < (str(other), other.code)

    def __str__(self) -> str:
        where = [str(part) for part in (self.path, self.place) if part is not None]
        separator = ":" if isinstance(self.place, int) else ": "
        prefix = separator.join(where)
        return f"{prefix}: {self.message}" if prefix else self.message


def in_file(path: object, findings: Iterable[Finding]) -> list[Finding]:
    """Copy findings from a step that saw only a file's contents, adding the file's name."""
    return [replace(each, path=str(path)) for each in findings]


def with_prefix(words: str, findings: Iterable[Finding]) -> list[Finding]:
    """Copy findings, beginning each cause with `words` that say what it is about."""
    return [replace(each, cause=words + each.cause) for each in findings]


def marked_known(findings: Iterable[Finding], codes: Collection[str]) -> list[Finding]:
    """Copy findings, marking as known those that have one of these codes."""
    return [replace(each, is_known=True) if each.code in codes else each for each in findings]


def renamed(rename: Callable[[str], str], findings: Iterable[Finding]) -> list[Finding]:
    """Copy findings, applying `rename` to every text that may name a file."""
    return [
        replace(f, cause=rename(f.cause), remedy=rename(f.remedy), path=f.path and rename(f.path))
        for f in findings
    ]


def warning_texts(findings: Iterable[Finding]) -> list[str]:
    """Format the findings that are warnings, as a result's `warnings` lists them."""
    return [str(each) for each in findings if each.is_warning]


def findings_json(findings: Iterable[Finding]) -> list[dict[str, Any]]:
    """Convert findings to the list that `--json` prints."""
    return [each.as_json() for each in findings]


def findings_from_texts(texts: Iterable[str]) -> list[Finding]:
    """Make findings of the warnings that a caller gave as text."""
    return [Finding.warning("other", text) for text in texts]


class WithWarnings:
    """A mixin for result dataclasses that have both `findings` and their text, `warnings`.

    The constructor takes either field, and derives the other. Use `with_findings` to change both.
    """

    findings: Sequence[Finding]
    warnings: Sequence[str]

    def __post_init__(self) -> None:
        if self.findings and not self.warnings:
            object.__setattr__(self, "warnings", warning_texts(self.findings))
        elif self.warnings and not self.findings:
            object.__setattr__(self, "findings", findings_from_texts(self.warnings))


_Result = TypeVar("_Result", bound=WithWarnings)


def with_findings(result: _Result, findings: Iterable[Finding]) -> _Result:
    """Copy a result, with these findings in place of its own."""
    return replace(result, findings=list(findings), warnings=[])  # type: ignore[type-var]


@dataclass(frozen=True, slots=True)
class Suspect:
    """A line that seems mis-scaled, in the form that results and their JSON show it."""

    path: str
    line: int | None
    message: str
    lat: float | None = None
    lon: float | None = None

    @classmethod
    def of(cls, finding: Finding) -> "Suspect":
        """Make a suspect from a finding of that severity."""
        line = finding.place if isinstance(finding.place, int) else None
        return cls(finding.path or "", line, finding.message, finding.lat, finding.lon)

    def __str__(self) -> str:
        return str(Finding("ridge", "suspect", self.message, path=self.path, place=self.line))
