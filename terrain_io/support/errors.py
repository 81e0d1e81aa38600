"""The errors that the toolkit raises on purpose, all derived from `TerrainError`."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from typing import Self, TypeAlias

from terrain_io.support.findings import Finding

StrPath: TypeAlias = str | PathLike[str]


class TerrainError(Exception):
    """The base class of every error that the user can put right.

    It prints as `FILE:PLACE: cause. Remedy.`

    Parameters
    ----------
    cause : str
        What is wrong.
    remedy : str, optional
        What to do about it.
    path : str or Path, optional
        The file that is at fault.
    place : int or str, optional
        Where in the file: a line number, or words such as "record 12".
    code : str, optional
        The kind of fault, such as "missing-file". Each class has its own default.

    Attributes
    ----------
    cause, remedy, code : str
        The values that were given.
    path : str or None
        The file that is at fault.
    place : int, str or None
        Where in the file the fault is.

    Examples
    --------
    >>> try:
    ...     open_terrain("nowhere")
    ... except TerrainError as error:
    ...     print(error.code)
    missing-file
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
        """Make an error from a finding.

        Parameters
        ----------
        finding : Finding
            The finding whose cause, remedy, file, place and code the error takes.

        Returns
        -------
        TerrainError
            An error of the class that this was called on.
        """
        return cls(
            finding.cause, finding.remedy, path=finding.path, place=finding.place, code=finding.code
        )

    @property
    def finding(self) -> Finding:
        """The error as a `Finding` whose severity is "error"."""
        return Finding(
            self.code, "error", self.cause, self.remedy, path=self.path, place=self.place
        )

    def __str__(self) -> str:
        return str(self.finding)


class UsageError(TerrainError):
    """An argument makes no sense, whatever the data.

    It takes the parameters of `TerrainError`. The command line exits with status 2.

    Attributes
    ----------
    code : str
        The kind of fault, which is "bad-usage" unless another is given.

    Examples
    --------
    >>> try:
    ...     Datum("NAD28")
    ... except UsageError as error:
    ...     print(error)
    'NAD28' is not a datum. Use NAD27, NAD83 or WGS84.
    """

    code = "bad-usage"


class RecipeError(TerrainError):
    """A recipe cannot be followed.

    It takes the parameters of `TerrainError`.

    Attributes
    ----------
    code : str
        The kind of fault, which is "bad-recipe" unless another is given.

    Examples
    --------
    >>> print(RecipeError("has no source", "Add one.", path="recipe.toml"))
    recipe.toml: has no source. Add one.
    """

    code = "bad-recipe"


class FormatError(TerrainError):
    """A file is missing, damaged, or not what it claims to be.

    It takes the parameters of `TerrainError`.

    Attributes
    ----------
    code : str
        The kind of fault, which is "bad-file" unless another is given.

    Examples
    --------
    >>> try:
    ...     open_database("nowhere")
    ... except FormatError as error:
    ...     print(error.path, error.code)
    nowhere missing-file
    """

    code = "bad-file"


class NotARasterError(FormatError):
    """A file is in no raster format that GDAL knows."""

    code = "not-a-raster"


class ChecksumError(FormatError):
    """A file has changed since terrain.json was written."""

    code = "checksum"


class ChangedError(FormatError):
    """A data base is being replaced, or has been replaced since it was opened."""

    code = "changed-input"


class DataError(TerrainError):
    """The data can be read, but cannot give what was asked for.

    It takes the parameters of `TerrainError`.

    Attributes
    ----------
    code : str
        The kind of fault, which is "unusable-data" unless another is given.

    Examples
    --------
    >>> try:
    ...     find_sheets("0,0")
    ... except DataError as error:
    ...     print(error.cause)
    0.00000,0.00000 is on no sheet
    """

    code = "unusable-data"


class OutputError(TerrainError):
    """An output must not be written, or cannot be.

    It takes the parameters of `TerrainError`.

    Attributes
    ----------
    code : str
        The kind of fault, which is "cannot-write" unless another is given.

    Examples
    --------
    >>> print(OutputError("already exists", "Pass --overwrite to replace it.", path="dem.tif"))
    dem.tif: already exists. Pass --overwrite to replace it.
    """

    code = "cannot-write"


class SamePlaceError(UsageError, OutputError):
    """An output would replace an input, or another output."""

    code = "output-is-input"


class ErrorList(TerrainError):
    """Several errors that were found in one pass, so that all can be fixed at once.

    Parameters
    ----------
    cause : str
        The heading of the list.
    errors : sequence of TerrainError, optional
        The errors, which are kept as a list in the attribute `errors`.

    Examples
    --------
    >>> errors = [FormatError("is empty", path=name) for name in ("a.csv", "b.csv")]
    >>> print(ErrorList("2 files cannot be read:", errors))
    2 files cannot be read:
    a.csv: is empty
    b.csv: is empty
    """

    code = "several-errors"

    def __init__(self, cause: str, errors: Sequence[TerrainError] = ()) -> None:
        super().__init__(cause)
        self.errors = list(errors)

    def __str__(self) -> str:
        return "\n".join([self.cause, *map(str, self.errors)])


def raise_any(errors: Sequence[TerrainError], heading: str) -> None:
    """Raise the errors, if there are any: one as it is, or several as an `ErrorList`."""
    if len(errors) > 1:
        raise ErrorList(heading, errors)
    if errors:
        raise errors[0]


def raise_first(errors: Iterable[TerrainError]) -> None:
    """Raise the first of some errors, if there are any."""
    for error in errors:
        raise error


def newer_format_error(
    path: StrPath, version: object, latest: int, line: int | None = None
) -> FormatError:
    """Make the error for a file whose format version is past the `latest` that we read."""
    cause = f"has format version {version}, which is newer than this program's {latest}"
    return FormatError(cause, "Upgrade crc-terrain.", path=path, place=line, code="newer-format")


@contextmanager
def naming_file_in_errors(path: StrPath) -> Iterator[None]:
    """Add the file's name to any error from a block that sees only the file's contents."""
    try:
        yield
    except TerrainError as error:
        error.path = error.path or str(path)
        raise


def each_error(error: TerrainError) -> list[TerrainError]:
    """List the errors in an `ErrorList`. Any other error gives a list of itself alone."""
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
    """List at most `most` items for a message, like "a, b and 7 more"."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return separator.join(texts[:most]) + more
