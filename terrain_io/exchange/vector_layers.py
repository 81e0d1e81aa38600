"""The layers of any vector file or archive, as GDAL gives them, and what it said on the way."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
import pyogrio
import shapely
from numpy.typing import NDArray
from pyogrio import raw
from pyogrio.errors import DataLayerError, DataSourceError

from terrain_io.exchange.false_zeros import text_read_as_zero
from terrain_io.exchange.vector_archives import datasets_in
from terrain_io.support.arrays import Bools
from terrain_io.support.errors import FormatError, StrPath
from terrain_io.support.findings import Finding
from terrain_io.support.paths import beside
from terrain_io.support.text import read_text
from terrain_io.support.units import metres_per

Shapes: TypeAlias = NDArray[np.object_]

_MAX_GEOJSON_BYTES = 2**30
_DXF_HEADER_BYTES = 2**16
# Inches and millimetres are left out: templates say so whatever was drawn.
_DXF_UNITS = {b"2": "ft", b"6": "m", b"21": "us ft"}
_GARBLED = re.compile(r"Value '(.*)' of field (?:.*\.)?(.+?) parsed incompletely")
_HARMLESS = re.compile(r"(?i)measured|winding|same id|mixed|date|application_id|user_version")
# GDAL drops, without a word, the part or the hole of a GeoJSON shape that has such a coordinate.
_NO_NUMBER = re.compile(rb'"coordinates"\s*:\s*\[[][\s\d.,eE+-]*+("[^"]*"(?!\s*:)|null)')
_MOST_WARNINGS = 3


@dataclass(frozen=True, eq=False)
class RawLayer:
    path: str  # for messages: an archive's member is named as if in a folder
    name: str
    crs: str | None
    shapes: Shapes  # None for a feature without one
    columns: dict[str, NDArray[Any]]
    is_drawing: bool = False  # a DXF or DGN file
    file_unit: tuple[str, str] | None = None  # of heights, and what states it
    garbled: dict[str, str] = field(default_factory=dict)  # text that a field of numbers holds
    findings: tuple[Finding, ...] = ()

    def where(self, is_kept: Bools) -> Self:
        """Blank the other features' shapes, so that the rest keep their numbers."""
        shapes = self.shapes.copy()
        shapes[~is_kept] = None
        return replace(self, shapes=shapes)

    def texts(self, *names: str) -> NDArray[np.str_]:
        """Get the first of these fields that it has, in any letter case; else empty texts."""
        spellings = {name.casefold(): name for name in self.columns}
        found = next((spellings[name] for name in names if name in spellings), None)
        values = self.columns[found] if found else [None] * len(self.shapes)
        return np.array(["" if value is None else str(value) for value in values], str)


def open_layers(
    path: StrPath, only: str | None = None, *, or_sole_layer: bool = False
) -> list[RawLayer]:
    """Read the layers that have shapes, or `only` one, which may be a drawing's own layer.

    With `or_sole_layer`, a file of one layer is read whatever that is called.
    """
    layers, names = [], []
    with datasets_in(path) as datasets:
        for file, shown in datasets.items():
            dataset = _Dataset(file, shown)
            if dataset.is_drawing:
                drawing = dataset.read_drawing()
                own = drawing.texts("layer", "level")
                names += np.unique(own).tolist()
                if only is None or _is_same(only, drawing.name):
                    layers.append(drawing)
                elif (is_on := np.char.lower(own) == only.lower()).any():
                    layers.append(replace(drawing.where(is_on), name=only))
                continue
            own_names = dataset.layer_names(is_needed=only is not None)
            names += own_names
            is_sole = or_sole_layer and len(datasets) == len(own_names) == 1
            wanted = [n for n in own_names if only is None or is_sole or _is_same(only, n)]
            layers += map(dataset.read, wanted)
    if only is not None and not layers:
        remedy = f"Name one of {', '.join(dict.fromkeys(names))}."
        raise FormatError(f"has no layer {only!r}", remedy, path=path, code="no-heights-field")
    if not (layers := [each for each in layers if shapely.is_geometry(each.shapes).any()]):
        raise FormatError(
            "holds no readable shapes",
            "Check that it is the right file.",
            path=path,
            code="empty-table",
        )
    return layers


def _is_same(one: str, other: str) -> bool:
    return one.casefold() == other.casefold()


class _Dataset:
    def __init__(self, file: Path, shown: str) -> None:
        self._file, self._shown, self._suffix = file, shown, file.suffix.lower()
        self._is_json = self._suffix in (".geojson", ".json")
        self.is_drawing = self._suffix in (".dxf", ".dgn")
        self._source: Path | bytes = file
        if self._is_json:
            self._source = read_text(file, _MAX_GEOJSON_BYTES).strip().encode() or b" "
        self._projection = "".join(map(read_text, beside(file, f"{file.stem}.prj")[:1])).strip()

    def layer_names(self, is_needed: bool) -> list[str]:
        if self._is_json and not is_needed:  # listing its one layer would parse it twice
            return [self._file.stem]
        with self._reading():
            names = [name for name, kind in pyogrio.list_layers(self._source) if kind]
        return [self._file.stem if name.startswith("pyogrio_") else name for name in names]

    def read(self, name: str) -> RawLayer:
        with self._reading() as said:
            meta, _, shapes, values = raw.read(self._source, layer=None if self._is_json else name)
            shapes = shapely.from_wkb(shapes, on_invalid="fix")
        columns = dict(zip(meta["fields"], values, strict=True))
        messages = dict.fromkeys(str(each.message) for each in said)
        garbled = {found[2]: found[1] for text in messages if (found := _GARBLED.search(text))}
        garbled |= text_read_as_zero(self._file, name, columns)
        notes = [
            Finding.warning("gdal-warning", f"GDAL says: {text}")
            for text in messages
            if not (_GARBLED.search(text) or _HARMLESS.search(text))
        ][:_MOST_WARNINGS]
        if missing := int(shapely.is_missing(shapes).sum()):
            self._refuse_cut_shapefile()
            notes.append(
                Finding.warning(
                    "left-out-features",
                    f"left out features with no shape: {missing} of {len(shapes)}",
                )
            )
        if isinstance(self._source, bytes) and (text := _NO_NUMBER.search(self._source)):
            cause = f"left out shapes or parts with a coordinate like {text[1].decode()[:20]}"
            notes.append(Finding.warning("left-out-features", f"{cause}, which is no number"))
        return RawLayer(
            path=self._shown,
            name=name,
            crs=meta["crs"] or (self._projection if "[" in self._projection else None),
            shapes=shapes,
            columns=columns,
            is_drawing=self.is_drawing,
            file_unit=self._unit(),
            garbled=garbled,
            findings=tuple(notes),
        )

    def read_drawing(self) -> RawLayer:
        """Read each inserted block as one point, unless blocks hold all the lines."""
        if self._suffix == ".dgn":
            return self.read("elements")
        before = pyogrio.get_gdal_config_option("DXF_INLINE_BLOCKS")
        pyogrio.set_gdal_config_options({"DXF_INLINE_BLOCKS": False})
        try:
            drawing = self.read("entities")
        finally:
            pyogrio.set_gdal_config_options({"DXF_INLINE_BLOCKS": before})
        is_insert = drawing.texts("blockname") != ""
        is_own = ~is_insert & (drawing.texts("text") == "")
        heights = shapely.get_coordinates(drawing.shapes[is_own], include_z=True)[:, 2]
        if is_insert.any() and not np.nan_to_num(heights).any():
            drawing = self.read("entities")
            note = Finding.warning(
                "assumed-layer", "has heights only inside its blocks, so those were read"
            )
            return replace(drawing, findings=(*drawing.findings, note))
        return drawing

    def _refuse_cut_shapefile(self) -> None:
        """Check its header's length, since GDAL gives the lost features as having no shape."""
        if self._suffix == ".shp":
            with self._file.open("rb") as file:
                stated_bytes = 2 * int.from_bytes(file.read(28)[24:], "big")
            if self._file.stat().st_size < stated_bytes:
                raise FormatError(
                    "is damaged: it is cut short",
                    "Copy it again.",
                    path=self._shown,
                    code="damaged-file",
                )

    def _unit(self) -> tuple[str, str] | None:
        stated = re.search(r"(?im)^\s*Zunits\s+(\S+)", self._projection)
        if stated and metres_per(stated[1]):
            return stated[1], "Zunits in its .prj"
        if self._suffix == ".dxf":
            with self._file.open("rb") as file:
                code = re.search(rb"\$INSUNITS\s+70\s+(\d+)", file.read(_DXF_HEADER_BYTES))
            if code and code[1] in _DXF_UNITS:
                return _DXF_UNITS[code[1]], "$INSUNITS"
        return None

    @contextmanager
    def _reading(self) -> Iterator[list[warnings.WarningMessage]]:
        try:
            with warnings.catch_warnings(record=True, action="always") as said:
                yield said
        except (DataSourceError, DataLayerError, UnicodeDecodeError) as error:
            raise self._refusal(error) from error

    def _refusal(self, error: Exception) -> FormatError:
        file, path = self._file, self._shown
        if self._suffix == ".shp" and not beside(file, f"{file.stem}.shx"):
            remedy = "Keep a shapefile's .shp, .shx, .dbf and .prj together."
            return FormatError(
                f"has no {file.stem}.shx beside it", remedy, path=path, code="missing-file"
            )
        if self._suffix == ".dwg":
            return FormatError(
                "is a DWG drawing", "Save it as DXF.", path=path, code="unsupported-format"
            )
        if "not recognized" in str(error):
            remedy = "Give a GeoPackage, GeoJSON or shapefile. For an image, use `terrain scan`."
            return FormatError(
                "is not a vector file that GDAL reads", remedy, path=path, code="unsupported-format"
            )
        cause = f"cannot be read ({str(error)[:200].rstrip('. ')})"
        return FormatError(cause, "Copy or export it again.", path=path, code="unreadable-file")
