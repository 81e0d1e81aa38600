"""What the options of every kind of source have in common, and the values that several take."""

import re
from abc import abstractmethod
from collections.abc import Collection
from difflib import get_close_matches
from typing import Annotated, Any, TypeAlias

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from pipelines.runtime.remote import redacted
from pipelines.sources.base import Source
from pipelines.sources.clip import check_area
from pipelines.sources.context import SourceContext
from terrain_io.geo.crs import frame_of
from terrain_io.geo.datums import DatumName
from terrain_io.geo.nts import NtsSheet
from terrain_io.support.codes import CODES
from terrain_io.support.errors import TerrainError
from terrain_io.support.units import metres_per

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
CrsText: TypeAlias = Annotated[str, BeforeValidator(epsg_text), AfterValidator(_known_crs)]
VariableName: TypeAlias = Annotated[str, BeforeValidator(str)]  # a band may go by its number
HeightUnit: TypeAlias = Annotated[str, AfterValidator(_known_unit)]


class Options(BaseModel):
    """A table of a recipe. An unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class SourceOptions(Options):
    """One `[[source]]` table. Each kind is a subclass, listed in `kinds.py`."""

    kind: str
    # These two choose nodes, and change no value, so they are no part of a kind's own keys.
    area: AreaText | None = Field(None, exclude=True)
    exclude: AreaText | None = Field(None, exclude=True)
    # It changes no value, so it stays out of fingerprints and of terrain.json.
    known: Annotated[tuple[str, ...], code_list()] = Field((), exclude=True)

    def for_the_record(self) -> dict[str, Any]:
        """Return the keys that were chosen, as terrain.json and reports may show them."""
        chosen = {"kind": self.kind, **self.model_dump(mode="json", exclude_defaults=True)}
        chosen |= {key: value for key in ("area", "exclude") if (value := getattr(self, key))}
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
