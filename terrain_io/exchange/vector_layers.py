"""Reading the layers of any vector file or archive through GDAL, with GDAL's warnings."""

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
from terrain_io.exchange.height_fields import StatedUnit
from terrain_io.exchange.vector_archives import datasets_in
from terrain_io.raster.height_units import parse_length_m, unit_in_projection_file
from terrain_io.support.arrays import Bools
from terrain_io.support.errors import FormatError, StrPath
from terrain_io.support.findings import Finding
from terrain_io.support.paths import beside
from terrain_io.support.text import read_text
from terrain_io.support.units import height_unit_m

Shapes: TypeAlias = NDArray[np.object_]

_MAX_GEOJSON_BYTES = 2**30
_DXF_HEADER_BYTES = 2**16
# The codes for inches and millimetres are ignored, since templates set them whatever is drawn.
_DXF_UNIT_CODES = {b"2": "ft", b"6": "m", b"21": "us ft"}
_TEXT_IN_NUMBER_WARNING = re.compile(r"Value '(.*)' of field (?:.*\.)?(.+?) parsed incompletely")
_HARMLESS_WARNING = re.compile(
    r"(?i)measured|winding|same id|mixed|date|application_id|user_version"
)
# GDAL silently drops the part or the hole of a GeoJSON shape that has text or null as a coordinate.
_BAD_COORDINATE = re.compile(rb'"coordinates"\s*:\s*\[[][\s\d.,eE+-]*+("[^"]*"(?!\s*:)|null)')
_MAX_GDAL_WARNINGS = 3


@dataclass(frozen=True, eq=False)
class RawLayer:
    """A layer's shapes and fields, before any are interpreted as heights."""

    path: str
    """The file's name for messages. An archive's member is named as if it lay in a folder."""
    name: str
    crs: str | None
    shapes: Shapes
    """Each feature's shape, or None if it has none."""
    columns: dict[str, NDArray[Any]]
    is_drawing: bool = False
    """Whether the file is DXF or DGN."""
    file_unit: StatedUnit | None = None
    """The unit of heights that a .prj file or a DXF header states."""
    text_in_numbers: dict[str, str] = field(default_factory=dict)
    """An example of the text in each numeric field that has some."""
    findings: tuple[Finding, ...] = ()

    def where(self, is_kept: Bools) -> Self:
        """Drop the shapes of the features that are not kept. Every feature keeps its number."""
        shapes = self.shapes.copy()
        shapes[~is_kept] = None
        return replace(self, shapes=shapes)

    def texts(self, *names: str) -> NDArray[np.str_]:
        """Read the first of these fields that it has, in any letter case, or else empty texts."""
        spellings = {name.casefold(): name for name in self.columns}
        found = next((spellings[name] for name in names if name in spellings), None)
        values = self.columns[found] if found else [None] * len(self.shapes)
        return np.array(["" if value is None else str(value) for value in values], str)


def open_layers(
    path: StrPath, only: str | None = None, *, or_sole_layer: bool = False
) -> list[RawLayer]:
    """Read every layer that has shapes, or `only` one, which may be a layer inside a drawing.

    With `or_sole_layer`, a file that has just one layer is read whatever that layer is called.
    """
    layers, names = [], []
    with datasets_in(path) as datasets:
        for file, shown_path in datasets.items():
            dataset = _Dataset(file, shown_path)
            if dataset.is_drawing:
                drawing = dataset.read_drawing()
                cad_layers = drawing.texts("layer", "level")
                names += np.unique(cad_layers).tolist()
                if only is None or _is_same_name(only, drawing.name):
                    layers.append(drawing)
                elif (is_on_layer := np.char.lower(cad_layers) == only.lower()).any():
                    layers.append(replace(drawing.where(is_on_layer), name=only))
                continue
            own_names = dataset.layer_names(needs_true_names=only is not None)
            names += own_names
            is_sole = or_sole_layer and len(datasets) == len(own_names) == 1
            wanted = [n for n in own_names if only is None or is_sole or _is_same_name(only, n)]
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


def _is_same_name(one: str, other: str) -> bool:
    return one.casefold() == other.casefold()


class _Dataset:
    """One file, or one folder such as a .gdb, that GDAL can open."""

    def __init__(self, file: Path, shown_path: str) -> None:
        self._file = file
        self._shown_path = shown_path
        self._suffix = file.suffix.lower()
        self._is_json = self._suffix in (".geojson", ".json")
        self.is_drawing = self._suffix in (".dxf", ".dgn")
        self._source: Path | bytes = file
        if self._is_json:  # It is decoded here, since it may have been saved in any encoding.
            self._source = read_text(file, _MAX_GEOJSON_BYTES).strip().encode() or b" "
        self._prj_text = "".join(map(read_text, beside(file, f"{file.stem}.prj")[:1])).strip()

    def layer_names(self, needs_true_names: bool) -> list[str]:
        if self._is_json and not needs_true_names:  # Listing its layer would parse it twice.
            return [self._file.stem]
        with self._reading():
            names = [name for name, kind in pyogrio.list_layers(self._source) if kind]
        return [self._file.stem if name.startswith("pyogrio_") else name for name in names]

    def read(self, name: str) -> RawLayer:
        with self._reading() as caught:
            meta, _, shapes, values = raw.read(self._source, layer=None if self._is_json else name)
            shapes = shapely.from_wkb(shapes, on_invalid="fix")
        columns = dict(zip(meta["fields"], values, strict=True))
        text_in_numbers, findings = {}, list[Finding]()
        for message in dict.fromkeys(str(each.message) for each in caught):
            if match := _TEXT_IN_NUMBER_WARNING.search(message):
                text_in_numbers[match[2]] = match[1]
            elif not _HARMLESS_WARNING.search(message) and len(findings) < _MAX_GDAL_WARNINGS:
                findings.append(Finding.warning("gdal-warning", f"GDAL says: {message}"))
        text_in_numbers |= text_read_as_zero(self._file, name, columns)
        if missing := int(shapely.is_missing(shapes).sum()):
            self._refuse_cut_shapefile()
            cause = f"left out features with no shape: {missing} of {len(shapes)}"
            findings.append(Finding.warning("left-out-features", cause))
        if isinstance(self._source, bytes) and (bad := _BAD_COORDINATE.search(self._source)):
            cause = f"left out shapes or parts with a coordinate like {bad[1].decode()[:20]}"
            findings.append(Finding.warning("left-out-features", f"{cause}, which is no number"))
        return RawLayer(
            path=self._shown_path,
            name=name,
            crs=meta["crs"] or (self._prj_text if "[" in self._prj_text else None),
            shapes=shapes,
            columns=columns,
            is_drawing=self.is_drawing,
            file_unit=self._stated_unit(),
            text_in_numbers=text_in_numbers,
            findings=tuple(findings),
        )

    def read_drawing(self) -> RawLayer:
        """Read a drawing. An inserted block is one point, unless only the blocks have heights."""
        if self._suffix == ".dgn":
            return self.read("elements")
        before = pyogrio.get_gdal_config_option("DXF_INLINE_BLOCKS")
        pyogrio.set_gdal_config_options({"DXF_INLINE_BLOCKS": False})
        try:
            drawing = self.read("entities")
        finally:
            pyogrio.set_gdal_config_options({"DXF_INLINE_BLOCKS": before})
        is_insert = drawing.texts("blockname") != ""
        is_geometry = ~is_insert & (drawing.texts("text") == "")
        heights = shapely.get_coordinates(drawing.shapes[is_geometry], include_z=True)[:, 2]
        if is_insert.any() and not np.nan_to_num(heights).any():
            drawing = self.read("entities")
            finding = Finding.warning(
                "assumed-layer", "has heights only inside its blocks, so those were read"
            )
            return replace(drawing, findings=(*drawing.findings, finding))
        return drawing

    def _refuse_cut_shapefile(self) -> None:
        """Refuse a .shp that is shorter than its header says. GDAL only loses those shapes."""
        if self._suffix == ".shp":
            with self._file.open("rb") as file:
                stated_bytes = 2 * int.from_bytes(file.read(28)[24:], "big")
            if self._file.stat().st_size < stated_bytes:
                raise FormatError(
                    "is damaged: it is cut short",
                    "Copy it again.",
                    path=self._shown_path,
                    code="damaged-file",
                )

    def _stated_unit(self) -> StatedUnit | None:
        # A vertical CRS in the .prj is left to `vertical_unit`, which also knows depths.
        has_zunits = "zunits" in self._prj_text.lower()
        if has_zunits and (length_m := parse_length_m(unit_in_projection_file(self._prj_text))):
            return StatedUnit(length_m, "Zunits in its .prj")
        if self._suffix == ".dxf":
            with self._file.open("rb") as file:
                code = re.search(rb"\$INSUNITS\s+70\s+(\d+)", file.read(_DXF_HEADER_BYTES))
            if code and code[1] in _DXF_UNIT_CODES:
                return StatedUnit(height_unit_m(_DXF_UNIT_CODES[code[1]]), "$INSUNITS")
        return None

    @contextmanager
    def _reading(self) -> Iterator[list[warnings.WarningMessage]]:
        """Collect GDAL's warnings, and turn its errors into a `FormatError`."""
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                yield caught
        except (DataSourceError, DataLayerError, UnicodeDecodeError) as error:
            raise self._read_error(error) from error

    def _read_error(self, error: Exception) -> FormatError:
        file, path = self._file, self._shown_path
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
