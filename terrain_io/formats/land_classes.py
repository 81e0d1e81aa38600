"""Land-cover rasters, and the tables that turn their classes into surface codes."""

import math
import re
from collections import Counter
from collections.abc import Mapping

import numpy as np
from rasterio.enums import ColorInterp

from terrain_io.arrays import Codes, Floats, Ints
from terrain_io.errors import FormatError, StrPath
from terrain_io.formats.gdal import MAX_POSTS, GdalRaster
from terrain_io.tables import read_table
from terrain_io.words import Surface

MAX_CLASS = 65_535

_PIXELS_COUNTED = 2**28


def _legend(**classes: tuple[int, ...]) -> dict[int, Surface]:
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
_SURFACES = {surface.name.lower().replace("_", ""): surface for surface in Surface} | {
    "forest": Surface.TREES,
    "treecover": Surface.TREES,
    "bareground": Surface.BARE,
    "water": Surface.FRESH_WATER,
    "seawater": Surface.SEA,
    "urbancore": Surface.URBAN,
}


def parse_surface(value: object) -> Surface:
    """A surface by its name or its number."""
    word = re.sub(r"[\s_'-]", "", str(value).lower())
    if re.fullmatch(r"'?[0-7]([.,]0*)?", str(value).strip()):
        return Surface(int(word[0]))
    if word not in _SURFACES:
        names = ", ".join(surface.name.lower() for surface in Surface)
        raise ValueError(f"{value!r} is not a surface. Use 0 to 7, or one of: {names}")
    return _SURFACES[word]


def read_class_table(path: StrPath) -> dict[int, Surface]:
    """A CSV with the columns `class` and `surface`."""
    names = {"class": ("value", "pixelvalue"), "surface": ("code", "surfacecode")}
    table, classes = read_table(path, names, [names.keys()]), dict[int, Surface]()
    for row in table.rows:
        number = table.number(row, "class")
        try:
            surface = parse_surface(table.text(row, "surface"))
            if number % 1 or not 0 <= number <= MAX_CLASS:
                raise ValueError(f"class {number:g} is not a whole number from 0 to {MAX_CLASS}")
            if classes.setdefault(int(number), surface) != surface:
                raise ValueError(f"class {number:g} was given another surface above")
        except ValueError as error:
            raise FormatError(str(error), "Correct the row.", path=path, place=row.line) from None
    if not classes:
        raise FormatError("lists no class", "Add rows such as 41,trees.", path=path)
    return classes


def code_lookup(classes: Mapping[int, int]) -> Codes:
    """The surface code at the index of each class, with one more entry, 0, for nodata."""
    codes = np.zeros(MAX_CLASS + 2, np.uint8)
    codes[list(classes)] = list(classes.values())
    return codes


class ClassRaster(GdalRaster):
    """Band 1 is classes, so it has no unit and no fill values to guess, and may have a palette."""

    def classes(self, values: Floats) -> Ints:
        """What `read` or `gather` gave, as indexes into a `code_lookup`."""
        values = np.nan_to_num(values, nan=MAX_CLASS + 1)
        classes = np.clip(values, 0, MAX_CLASS + 1).astype(np.int32)
        if (classes != values).any():
            cause = f"holds {values[classes != values][0]:g}, which is not a class"
            raise self._refusal(cause, "Declare it with `nodata`. Heights go in a `raster` source.")
        return classes

    def census(self) -> dict[int, int]:
        """The pixels in each class; of a vast raster, in blocks spread over it."""
        self._address.check_packing()
        stride = 1 + self.grid.rows * self.grid.columns // _PIXELS_COUNTED
        counts = Counter[int]()
        for number, block in enumerate(self._blocks()):
            if number % stride == 0:
                found = np.bincount(self.classes(self.read(*block)).ravel())[: MAX_CLASS + 1]
                counts.update({int(each): int(found[each]) for each in np.flatnonzero(found)})
        return dict(counts)

    def void_fills(self, stored: Floats | Ints, heights_m: Floats) -> None:
        pass

    def _require_heights(self) -> None:
        dataset = self._dataset
        if not dataset.count or dataset.colorinterp[0] == ColorInterp.red:
            remedy = "Use the product's own class raster, not a picture of it."
            raise self._refusal("is not one band of classes", remedy)
        if math.prod(dataset.shape) > MAX_POSTS or math.prod(dataset.block_shapes[0]) > 2**29:
            raise self._refusal("claims pixels, or blocks, past the limit", "Cut it into tiles.")

    def _unit_length(self, override: str | None) -> float:
        return 1.0
