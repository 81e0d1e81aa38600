"""Every error that the toolkit raises on purpose, under one root."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from typing import TypeAlias

StrPath: TypeAlias = str | PathLike[str]


class TerrainError(Exception):
    """Something that the user can put right. Reads as `FILE:PLACE: cause. Remedy.`

    `place` is a line number, or words such as "record 12".
    """

    def __init__(
        self,
        cause: str,
        remedy: str = "",
        *,
        path: StrPath | None = None,
        place: int | str | None = None,
    ) -> None:
        super().__init__(cause)
        self.cause = cause
        self.remedy = remedy
        self.path = None if path is None else str(path)
        self.place = place

    def __str__(self) -> str:
        where = [str(part) for part in (self.path, self.place) if part is not None]
        prefix = (":" if isinstance(self.place, int) else ": ").join(where)
        text = f"{self.cause.rstrip('.')}. {self.remedy}" if self.remedy else self.cause
        return f"{prefix}: {text}" if prefix else text


class UsageError(TerrainError):
    """An argument that makes no sense, whatever the data."""


class RecipeError(TerrainError):
    """A recipe that cannot be followed."""


class FormatError(TerrainError):
    """A file that is missing, damaged, or not what it claims to be."""


class NotARasterError(FormatError):
    """A file in no format that GDAL knows."""


class ChecksumError(FormatError):
    """A file that has changed since terrain.json was written."""


class DataError(TerrainError):
    """Data that can be read, but cannot give what was asked for."""


class OutputError(TerrainError):
    """An output that must not, or cannot, be written."""


class ErrorList(TerrainError):
    """Several problems found in one pass, so that they can all be fixed at once."""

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
