"""The keys that every `[[source]]` table has, and the types of value that recipes share.

Each type is an annotation for pydantic, which tidies a value as it was typed and then checks it.
"""

import math
import re
from abc import abstractmethod
from collections.abc import Collection
from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from pipelines.runtime.remote import redacted
from pipelines.sources.base import Source
from pipelines.sources.clip import check_area
from pipelines.sources.context import SourceContext
from terrain_io.geo.crs import frame_of
from terrain_io.geo.datums import DatumName
from terrain_io.geo.nts import NtsSheet
from terrain_io.geo.vertical import MEAN_SEA_LEVEL, vertical_datum_named
from terrain_io.support.codes import CODES
from terrain_io.support.errors import TerrainError
from terrain_io.support.units import metres_per

MAX_SHIFT_M = 1000
MAX_BLEND_M = 50_000

_HEIGHT_ADJUSTMENT_KEYS = ("vertical_datum", "shift_m", "blend_m")
_KINDS_WITHOUT_ADJUSTMENTS = ("landcover", "correction")
# These kinds come from maps, so their heights are above mean sea level unless they say otherwise.
_SEA_LEVEL_KINDS = ("nsline", "scan", "database")

PathText: TypeAlias = Annotated[str, Field(min_length=1, pattern=r"^[^\x00-\x1f]*$")]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


def epsg_text(value: object) -> object:
    """Turn a bare number, such as 26918, into "EPSG:26918"."""
    return f"EPSG:{value}" if isinstance(value, int) else value


def _normalise_datum(value: object) -> object:
    return re.sub(r"[\s_-]", "", value).upper() if isinstance(value, str) else value


def _check_crs(crs: str) -> str:
    try:
        frame_of(crs)
    except TerrainError as error:
        raise ValueError(f'{error.cause}. Write it like "EPSG:26918"') from error
    return crs


def _check_unit(unit: str) -> str:
    if metres_per(unit) is None:
        raise ValueError(f'{unit!r} is not a unit of height. Use "m" or "ft"')
    return unit


def _parse_vertical_datum(value: object) -> str:
    try:
        return vertical_datum_named(str(value))
    except TerrainError as error:
        raise ValueError(error.remedy) from error


def _parse_metres(value: object) -> float:
    """Read a number, or text such as "40 m". Anything else is NaN, and so fails a range check."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if abs(value) < 1e9 else math.nan
    match = re.fullmatch(r"\s*([-+\N{MINUS SIGN}]?\d+\.?\d*)\s*(m?)\s*", str(value)[:40])
    return float(match[1].replace("\N{MINUS SIGN}", "-")) if match else math.nan


def _parse_shift(value: object) -> float | str:
    if isinstance(value, str) and value.strip().lower() == "fit":
        return "fit"
    if not abs(shift_m := _parse_metres(value)) <= MAX_SHIFT_M:
        raise ValueError(f'Give the metres to add, up to {MAX_SHIFT_M:,} either way, or "fit"')
    return shift_m


def _parse_blend(value: object) -> float:
    if not 0 <= (blend_m := _parse_metres(value)) <= MAX_BLEND_M:
        raise ValueError(f"Give a width in metres, from 0 to {MAX_BLEND_M:,}")
    return blend_m


def code_list(*other_words: str) -> BeforeValidator:
    """Make the validator of a key that takes a finding's code, or a list of codes."""

    def check(value: object) -> object:
        words = _as_list(value)
        if not isinstance(words, list | tuple) or not all(isinstance(w, str) for w in words):
            raise ValueError('Give a list of the codes of findings, like ["seam"]')
        return [_parse_code(word, [*CODES, *other_words]) for word in words]

    return BeforeValidator(check)


def _parse_code(word: str, codes: Collection[str]) -> str:
    if (code := word.strip().lower()) in codes:
        return code
    nearest = get_close_matches(code[:80], codes, n=1)
    remedy = f"Did you mean {nearest[0]!r}?" if nearest else "`--json` gives each finding's code"
    raise ValueError(f"{word!r:.80} is not the code of a finding. {remedy}")


Paths: TypeAlias = Annotated[list[PathText], BeforeValidator(_as_list), Field(min_length=1)]
AreaText: TypeAlias = Annotated[Any, BeforeValidator(check_area)]
DatumText: TypeAlias = Annotated[DatumName, BeforeValidator(_normalise_datum)]
VerticalDatumText: TypeAlias = Annotated[str, BeforeValidator(_parse_vertical_datum)]
CrsText: TypeAlias = Annotated[str, BeforeValidator(epsg_text), AfterValidator(_check_crs)]
VariableName: TypeAlias = Annotated[str, BeforeValidator(str)]  # A band's number becomes text.
HeightUnit: TypeAlias = Annotated[str, AfterValidator(_check_unit)]


class Options(BaseModel):
    """The base class of a recipe's tables, in which an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class SourceOptions(Options):
    """One `[[source]]` table, with the keys that every kind has.

    Each kind is a subclass, listed in `kinds.py`.
    """

    kind: str
    """The kind of source, which decides what other keys the table may have."""
    # The keys below are excluded from `model_dump`, which keys each kind's cached results. They
    # are applied afterwards, to what the source gives.
    area: AreaText | None = Field(None, exclude=True)
    """The ground on which this source is used, written like the recipe's `area`, which it narrows.
    Unset, the source is used wherever it has values."""
    exclude: AreaText | None = Field(None, exclude=True)
    """Ground on which this source is not used, so that earlier sources show there. It is written
    like `area`."""
    known: Annotated[tuple[str, ...], code_list()] = Field((), exclude=True)
    """The codes of this source's findings that you have looked at. They stay in the report, but are
    not printed and hold no build."""
    vertical_datum: VerticalDatumText | None = Field(None, exclude=True)
    """The vertical datum of the source's heights, for files that do not state one. Heights are
    moved only if the recipe has a `vertical_datum` too. It is not for land cover or corrections."""
    shift_m: Annotated[float | Literal["fit"], BeforeValidator(_parse_shift)] = Field(
        0, exclude=True
    )
    """Metres to add to the source's heights, up to 1,000 either way, or "fit" to remove its median
    difference from the earlier sources. It is not for land cover or corrections, and a fill cannot
    be fitted."""
    blend_m: Annotated[float, BeforeValidator(_parse_blend)] = Field(0, exclude=True)
    """The width in metres, up to 50,000, over which the source's heights fade into the earlier
    sources', inside its edge. It is not for land cover or corrections."""

    @model_validator(mode="after")
    def _check_height_adjustments(self) -> Self:
        given = [key for key in _HEIGHT_ADJUSTMENT_KEYS if getattr(self, key)]
        if given and self.kind in _KINDS_WITHOUT_ADJUSTMENTS:
            raise ValueError(f"`{given[0]}` is not for a {self.kind} source. Take it out")
        if self.shift_m == "fit" and self.kind == "fill":
            raise ValueError("A fill has nothing to fit. Give its elevation_m instead")
        return self

    @property
    def usual_vertical_datum(self) -> str | None:
        """The vertical datum of its heights, where neither its files nor the recipe name one."""
        return MEAN_SEA_LEVEL if self.kind in _SEA_LEVEL_KINDS else None

    def for_the_record(self) -> dict[str, Any]:
        """Return the keys that were set, without secrets, for terrain.json and reports."""
        record = {"kind": self.kind, **self.model_dump(mode="json", exclude_defaults=True)}
        keys = ("area", "exclude", *_HEIGHT_ADJUSTMENT_KEYS)
        record |= {key: value for key in keys if (value := getattr(self, key))}
        return {key: redacted(value) for key, value in record.items()}

    @abstractmethod
    def load(self, context: SourceContext) -> Source:
        """Find and check the source's files.

        Report each bad file to `context.reject`, and go on. Files that `context.clip` does not
        reach need not be read.
        """


def _parse_sheet_number(text: str) -> str:
    if not (sheet := NtsSheet.numbered(text)):
        raise ValueError('It is not the number of a 1:50 000 sheet. Write it like "41H-13"')
    return str(sheet)


SheetNumber: TypeAlias = Annotated[str, AfterValidator(_parse_sheet_number)]
SheetNumbers: TypeAlias = Annotated[
    Paths, AfterValidator(lambda texts: [*map(_parse_sheet_number, texts)])
]
