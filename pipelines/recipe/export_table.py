"""A recipe's `[[export]]` table."""

from pathlib import PurePosixPath
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from pipelines.choices import BandChoice
from pipelines.sources.options import (
    AreaText,
    CrsText,
    DatumText,
    HeightUnit,
    Options,
    PathText,
    Positive,
    SheetNumbers,
)
from terrain_io.pagefile.manifest import is_plain_name


def _inside_exports(text: str) -> str:
    path = PurePosixPath(text.replace("\\", "/"))
    if not path.parts or not all(is_plain_name(part) and part[0] != "." for part in path.parts):
        raise ValueError('It is a name inside the output\'s exports folder, like "city.tif"')
    return str(path)


def _lower_case(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


class ExportOptions(Options):
    """Its keys mean what the options of `convert` do. A build checks them against the format."""

    path: Annotated[PathText, AfterValidator(_inside_exports)]
    to: Annotated[str, BeforeValidator(_lower_case)] | None = None
    crs: CrsText | None = None
    resolution_m: Annotated[float, Field(ge=0.01, le=100_000)] | None = None
    bands: Annotated[BandChoice, BeforeValidator(_lower_case)] | None = None
    as_float: bool = Field(False, alias="float")
    area: AreaText | None = None
    datum: DatumText | None = None
    elevation_offset: Annotated[int, Field(ge=-12_000, le=12_000)] | None = None
    level: Literal[0, 1] | None = None
    sheets: SheetNumbers | None = None
    interval: Positive | None = None
    unit: HeightUnit | None = None

    def overlaps(self, other: "ExportOptions") -> bool:
        """Tell whether the two have one path, or one lies in the other, in any letter case."""
        first, second = (PurePosixPath(each.path.lower()) for each in (self, other))
        return first.is_relative_to(second) or second.is_relative_to(first)
