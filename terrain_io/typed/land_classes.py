"""Legends that turn land-cover classes into surface codes: the built-in ones, and a user's own."""

import re
from collections.abc import Callable, Mapping

import numpy as np

from terrain_io.pagefile.words import Surface
from terrain_io.raster.posts import MAX_CLASS
from terrain_io.support.arrays import Codes
from terrain_io.support.errors import FormatError, StrPath
from terrain_io.support.findings import Finding
from terrain_io.support.tables import read_table


def _legend(**classes: tuple[int, ...]) -> dict[int, Surface]:
    """Invert lists of classes, given under their surfaces' names, into a surface by class."""
    return {
        number: Surface[name.upper()] for name, numbers in classes.items() for number in numbers
    }


PRESETS = {
    "nalcms": _legend(
        unknown=(0,),
        trees=(1, 2, 3, 4, 5, 6),
        bare=(7, 8, 9, 10, 11, 12, 13, 15, 16, 19),
        marsh=(14,),
        suburban=(17,),
        fresh_water=(18,),
    ),
    "nlcd": _legend(
        unknown=(0, 250),
        fresh_water=(11,),
        bare=(12, 21, 31, 51, 52, 71, 72, 73, 74, 81, 82),
        suburban=(22, 23),
        urban=(24,),
        trees=(41, 42, 43),
        marsh=(90, 95),
    ),
    "worldcover": _legend(
        unknown=(0,),
        trees=(10, 95),
        bare=(20, 30, 40, 60, 70, 100),
        suburban=(50,),
        fresh_water=(80,),
        marsh=(90,),
    ),
}
_SURFACE_BY_NAME = {surface.name.lower().replace("_", ""): surface for surface in Surface} | {
    "forest": Surface.TREES,
    "treecover": Surface.TREES,
    "bareground": Surface.BARE,
    "water": Surface.FRESH_WATER,
    "seawater": Surface.SEA,
    "urbancore": Surface.URBAN,
}


def parse_surface(value: object) -> Surface:
    """Parse a surface by its name or its number."""
    word = re.sub(r"[\s_'-]", "", str(value).lower())
    if re.fullmatch(r"'?[0-7]([.,]0*)?", str(value).strip()):
        return Surface(int(word[0]))
    if word not in _SURFACE_BY_NAME:
        names = ", ".join(surface.name.lower() for surface in Surface)
        raise ValueError(f"{value!r} is not a surface. Use 0 to 7, or one of: {names}")
    return _SURFACE_BY_NAME[word]


def read_class_table(
    path: StrPath, warn: Callable[[Finding], object] | None = None
) -> dict[int, Surface]:
    """Read a table with the columns `class` and `surface`. `warn` is told of any guess."""
    names = {"class": ("value", "pixelvalue"), "surface": ("code", "surfacecode")}
    table = read_table(path, names, [names.keys()])
    classes: dict[int, Surface] = {}
    for row in table.rows:
        number = table.number(row, "class")
        try:
            surface = parse_surface(table.text(row, "surface"))
            if number % 1 or not 0 <= number <= MAX_CLASS:
                raise ValueError(f"class {number:g} is not a whole number from 0 to {MAX_CLASS}")
            if classes.setdefault(int(number), surface) != surface:
                raise ValueError(f"class {number:g} was given another surface above")
        except ValueError as error:
            raise table.row_error(row, str(error), "Correct the row.") from None
    if not classes:
        raise FormatError(
            "lists no class", "Add rows such as 41,trees.", path=path, code="empty-table"
        )
    if warn:
        for warning in table.findings:
            warn(warning)
    return classes


def code_lookup(classes: Mapping[int, int]) -> Codes:
    """Make an array of surface codes, indexed by class. One extra entry, 0, serves for nodata."""
    codes = np.zeros(MAX_CLASS + 2, np.uint8)
    codes[list(classes)] = list(classes.values())
    return codes
