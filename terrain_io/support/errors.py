"""Every error that the toolkit raises on purpose, under one root."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from typing import Self, TypeAlias

from terrain_io.support.findings import Finding

StrPath: TypeAlias = str | PathLike[str]


class TerrainError(Exception):
    """Something that the user can put right. Reads as `FILE:PLACE: cause. Remedy.`

    `cause` says what is wrong and `remedy` what to do. `path` is the file, and `place` a line
    number or words such as "record 12"; either may be None. `code` names the kind of fault, and by
    default is the class's own.
    """

    code = "failed"

    def __init__(
        self,
        cause: str,
        remedy: str = "",
        *,
        path: StrPath | None = None,
        place: int | str | None = None,
        code: str | None = None,
    ) -> None:
        super().__init__(cause)
        self.code = code or self.code
        self.cause = cause
        self.remedy = remedy
        self.path = None if path is None else str(path)
        self.place = place

    @classmethod
    def of(cls, finding: Finding) -> Self:
        """Make the error that says what `finding` says."""
        return cls(
            finding.cause, finding.remedy, path=finding.path, place=finding.place, code=finding.code
        )

    @property
    def finding(self) -> Finding:
        """The same facts, as a finding whose severity is "error"."""
        return Finding(self.code, "error", self.cause, self.remedy, self.path, self.place)

    def __str__(self) -> str:
        return str(self.finding)


class UsageError(TerrainError):
    """An argument that makes no sense, whatever the data."""

    code = "bad-usage"


class RecipeError(TerrainError):
    """A recipe that cannot be followed."""

    code = "bad-recipe"


class FormatError(TerrainError):
    """A file that is missing, damaged, or not what it claims to be."""

    code = "bad-file"


class NotARasterError(FormatError):
    """A file in no format that GDAL knows."""

    code = "not-a-raster"


class ChecksumError(FormatError):
    """A file that has changed since terrain.json was written."""

    code = "checksum"


class ChangedError(FormatError):
    """A data base that is being replaced, or has been since it was opened."""

    code = "changed-input"


class DataError(TerrainError):
    """Data that can be read, but cannot give what was asked for."""

    code = "unusable-data"


class OutputError(TerrainError):
    """An output that must not, or cannot, be written."""

    code = "cannot-write"


class SamePlaceError(UsageError, OutputError):
    """An output that would replace an input, or another output."""

    code = "output-is-input"


class ErrorList(TerrainError):
    """Several problems found in one pass, so that they can all be fixed at once.

    `errors` holds them, each a `TerrainError`.
    """

    code = "several-errors"

    def __init__(self, cause: str, errors: Sequence[TerrainError] = ()) -> None:
        super().__init__(cause)
        self.errors = list(errors)

    def __str__(self) -> str:
        return "\n".join([self.cause, *map(str, self.errors)])


def raise_any(errors: Sequence[TerrainError], heading: str) -> None:
    """Raise one error as it is, or several as a list under the heading."""
    if errors:
        raise ErrorList(heading, errors) if len(errors) > 1 else errors[0]


@contextmanager
def naming_file(path: StrPath) -> Iterator[None]:
    """Name the file in errors from steps that see only its contents."""
    try:
        yield
    except TerrainError as error:
        error.path = error.path or str(path)
        raise


def each_error(error: TerrainError) -> list[TerrainError]:
    """Unpack a list of errors; any other error is a list of one."""
    return error.errors if isinstance(error, ErrorList) else [error]


def as_warning(error: TerrainError) -> Finding:
    """Make a warning of an error that need not stop the work."""
    return replace(error.finding, severity="warning")


def findings_of(error: Exception) -> list[Finding]:
    """Describe any failure as findings: one for each error that it lists, or else its own."""
    if isinstance(error, ErrorList) and error.errors:
        return [finding for each in error.errors for finding in findings_of(each)]
    if isinstance(error, TerrainError):
        return [error.finding]
    if isinstance(error, OSError) and error.strerror:
        path = str(error.filename) if error.filename else None
        return [Finding("system-error", "error", error.strerror, path=path)]
    cause = f"unexpected {type(error).__name__}: {error}"
    return [Finding("internal-error", "error", cause, "Run again with --debug to see where.")]


def first_few(items: Iterable[object], most: int, separator: str = ", ") -> str:
    """List items for a message, as "a, b and 7 more"."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return separator.join(texts[:most]) + more
