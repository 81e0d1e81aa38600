"""The recipe values that the `nsline` and `fill` sources share."""

from typing import Annotated, TypeAlias

from pydantic import AfterValidator

from pipelines.build.options import Paths
from terrain_io.geo.nts import NtsSheet


def _sheet_number(text: str) -> str:
    if not (sheet := NtsSheet.numbered(text)):
        raise ValueError('It is not the number of a 1:50 000 sheet. Write it like "41H-13"')
    return str(sheet)


SheetNumber: TypeAlias = Annotated[str, AfterValidator(_sheet_number)]
SheetNumbers: TypeAlias = Annotated[
    Paths, AfterValidator(lambda texts: [*map(_sheet_number, texts)])
]
