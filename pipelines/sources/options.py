"""What the options of every kind of source have in common, and the values that several take."""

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

_ADJUSTING_KEYS = ("vertical_datum", "shift_m", "blend_m")
_UNADJUSTED_KINDS = ("landcover", "correction")
_SEA_LEVEL_KINDS = ("nsline", "scan", "database")  # all made from maps, unless they say otherwise

PathText: TypeAlias = Annotated[str, Field(min_length=1, pattern=r"^[^\x00-\x1f]*$")]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


def epsg_text(value: object) -> object:
    return f"EPSG:{value}" if isinstance(value, int) else value


def _datum_name(value: object) -> object:
    return re.sub(r"[\s_-]", "", value).upper() if isinstance(value, str) else value


def _known_crs(crs: str) -> str:
    try:
        frame_of(crs)
    except TerrainError as error:
        raise ValueError(f'{error.cause}. Write it like "EPSG:26918"') from error
    return crs


def _known_unit(unit: str) -> str:
    if metres_per(unit) is None:
        raise ValueError(f'{unit!r} is not a unit of height. Use "m" or "ft"')
    return unit


def _vertical_datum(value: object) -> str:
    try:
        return vertical_datum_named(str(value))
    except TerrainError as error:
        raise ValueError(error.remedy) from error


def _metres(value: object) -> float:
    """Read a number, or text such as "40 m". Anything else is NaN, which no range holds."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if abs(value) < 1e9 else math.nan
    typed = re.fullmatch(r"\s*([-+\N{MINUS SIGN}]?\d+\.?\d*)\s*(m?)\s*", str(value)[:40])
    return float(typed[1].replace("\N{MINUS SIGN}", "-")) if typed else math.nan


def _shift(value: object) -> float | str:
    if isinstance(value, str) and value.strip().lower() == "fit":
        return "fit"
    if not abs(shift_m := _metres(value)) <= MAX_SHIFT_M:
        raise ValueError(f'Give the metres to add, up to {MAX_SHIFT_M:,} either way, or "fit"')
    return shift_m


def _blend(value: object) -> float:
    if not 0 <= (blend_m := _metres(value)) <= MAX_BLEND_M:
        raise ValueError(f"Give a width in metres, from 0 to {MAX_BLEND_M:,}")
    return blend_m


def code_list(*other_words: str) -> BeforeValidator:
    """Make the check of a key that takes one code of a finding, or a list of them."""

    def check(value: object) -> object:
        words = _as_list(value)
        if not isinstance(words, list | tuple) or not all(isinstance(w, str) for w in words):
            raise ValueError('Give a list of the codes of findings, like ["seam"]')
        return [_listed_code(word, [*CODES, *other_words]) for word in words]

    return BeforeValidator(check)


def _listed_code(word: str, codes: Collection[str]) -> str:
    if (code := word.strip().lower()) in codes:
        return code
    nearest = get_close_matches(code[:80], codes, n=1)
    remedy = f"Did you mean {nearest[0]!r}?" if nearest else "`--json` gives each finding's code"
    raise ValueError(f"{word!r:.80} is not the code of a finding. {remedy}")


Paths: TypeAlias = Annotated[list[PathText], BeforeValidator(_as_list), Field(min_length=1)]
AreaText: TypeAlias = Annotated[Any, BeforeValidator(check_area)]
DatumText: TypeAlias = Annotated[DatumName, BeforeValidator(_datum_name)]
VerticalDatumText: TypeAlias = Annotated[str, BeforeValidator(_vertical_datum)]
CrsText: TypeAlias = Annotated[str, BeforeValidator(epsg_text), AfterValidator(_known_crs)]
VariableName: TypeAlias = Annotated[str, BeforeValidator(str)]  # a band may go by its number
HeightUnit: TypeAlias = Annotated[str, AfterValidator(_known_unit)]


class Options(BaseModel):
    """A table of a recipe. An unknown key is an error."""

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
    shift_m: Annotated[float | Literal["fit"], BeforeValidator(_shift)] = Field(0, exclude=True)
    """Metres to add to the source's heights, up to 1,000 either way, or "fit" to remove its median
    difference from the earlier sources. It is not for land cover or corrections, and a fill cannot
    be fitted."""
    blend_m: Annotated[float, BeforeValidator(_blend)] = Field(0, exclude=True)
    """The width in metres, up to 50,000, over which the source's heights fade into the earlier
    sources', inside its edge. It is not for land cover or corrections."""

    @model_validator(mode="after")
    def _has_heights_to_adjust(self) -> Self:
        given = [key for key in _ADJUSTING_KEYS if getattr(self, key)]
        if given and self.kind in _UNADJUSTED_KINDS:
            raise ValueError(f"`{given[0]}` is not for a {self.kind} source. Take it out")
        if self.shift_m == "fit" and self.kind == "fill":
            raise ValueError("A fill has nothing to fit. Give its elevation_m instead")
        return self

    @property
    def usual_vertical_datum(self) -> str | None:
        """The vertical datum of its heights, where neither its files nor the recipe name one."""
        return MEAN_SEA_LEVEL if self.kind in _SEA_LEVEL_KINDS else None

    def for_the_record(self) -> dict[str, Any]:
        """Return the keys that were chosen, as terrain.json and reports may show them."""
        chosen = {"kind": self.kind, **self.model_dump(mode="json", exclude_defaults=True)}
        keys = ("area", "exclude", *_ADJUSTING_KEYS)
        chosen |= {key: value for key in keys if (value := getattr(self, key))}
        return {key: redacted(value) for key, value in chosen.items()}

    @abstractmethod
    def load(self, context: SourceContext) -> Source:
        """Find and check the files. Report each bad one to `context.reject`, and go on.

        What `context.clip` does not reach need not be read.
        """


def _sheet_number(text: str) -> str:
    if not (sheet := NtsSheet.numbered(text)):
        raise ValueError('It is not the number of a 1:50 000 sheet. Write it like "41H-13"')
    return str(sheet)


SheetNumber: TypeAlias = Annotated[str, AfterValidator(_sheet_number)]
SheetNumbers: TypeAlias = Annotated[
    Paths, AfterValidator(lambda texts: [*map(_sheet_number, texts)])
]
