"""FILLIN, the `fill` source: one height and one surface code over whole sheets or a polygon."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

import numpy as np
import shapely
from pydantic import BeforeValidator, Field, model_validator

from pipelines.handscaled.nsgrid import node_window, nodes_of
from pipelines.sources.base import NO_ORIGIN, Patch
from pipelines.sources.context import SourceContext
from pipelines.sources.options import DatumText, PathText, SheetNumbers, SourceOptions
from terrain_io.exchange.vector_archives import vector_inputs
from terrain_io.geo.antimeridian import make_valid_area
from terrain_io.geo.crs import WGS84
from terrain_io.geo.datums import Datum, in_north_america
from terrain_io.geo.lattice import Window
from terrain_io.geo.nts import NtsSheet
from terrain_io.geo.positions import node_positions
from terrain_io.geo.sheet_frame import SheetFrame
from terrain_io.geo.zones import outside_nad27, windows_covering
from terrain_io.pagefile.words import Surface
from terrain_io.support.arrays import Bools
from terrain_io.support.errors import DataError
from terrain_io.typed.surface import LETTER_CODES

_SHIFT_MARGIN_DEG = 0.02  # This is more than any datum shift.


def _parse_surface(value: object) -> object:
    if not isinstance(value, str):
        return value
    name = "_".join(value.upper().replace("-", " ").split())
    known = {code.name: code.value for code in Surface if code} | LETTER_CODES
    if name not in known:
        names = ", ".join(code.name.lower() for code in Surface if code)
        raise ValueError(f"Use a code from 1 to 7, a surface letter, or one of {names}")
    return known[name]


_Corner = tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=180)]]


class FillOptions(SourceOptions):
    """One height, one surface code or both, over whole sheets or polygons.

    A table needs at least one of `sheets`, `polygon` and `corners`.
    """

    kind: Literal["fill"] = "fill"
    sheets: SheetNumbers = Field(default_factory=list)
    """The 1:50 000 NTS sheets to fill, such as "41H-13". Give at least one of `sheets`, `polygon`
    and `corners`."""
    datum: DatumText = "NAD27"
    """The horizontal datum of the sheets' edges."""
    polygon: PathText | None = None
    """The path of a vector file of polygons to fill. One that names no CRS is taken to be in WGS84
    degrees."""
    corners: Annotated[list[_Corner], Field(min_length=3)] | None = None
    """One polygon to fill, as three or more `[latitude, longitude]` pairs in WGS84 degrees."""
    elevation_m: Annotated[float, Field(ge=-12_000, le=9_000)] | None = None
    """The height to fill with, from -12,000 to 9,000 metres. Unset, heights are left as they
    are."""
    surface: Annotated[int, BeforeValidator(_parse_surface), Field(ge=1, le=7)] | None = None
    """The surface to fill with: a code from 1 to 7, a surface letter, or a name such as "sea".
    Unset, surface codes are left as they are."""

    @model_validator(mode="after")
    def _require_place_and_value(self) -> Self:
        if not (self.sheets or self.polygon or self.corners):
            raise ValueError("Say where to fill, with sheets, polygon or corners")
        if self.elevation_m is None and self.surface is None:
            raise ValueError("Say what to fill with: elevation_m, surface or both")
        return self

    def load(self, context: SourceContext) -> "Fill":
        return context.step("FILLIN", lambda: self._place(context))

    def _place(self, context: SourceContext) -> "Fill":
        datum = context.datum
        areas = [shapely.Polygon([(lon, lat) for lat, lon in self.corners])] if self.corners else []
        files = [context.recipe_path]  # The nodes are credited to the first file.
        if self.polygon:
            from terrain_io.exchange.vectors import read_outline

            path = context.finder.file(self.polygon)
            areas.append(read_outline(path, WGS84, datum.shift, context.findings))
            files = vector_inputs(path)
        area = shapely.union_all(make_valid_area(areas))
        sheet_datum = Datum(self.datum, datum.shift)
        frames = [SheetFrame(NtsSheet.parse(number), sheet_datum) for number in self.sheets]
        return Fill(
            files=tuple(str(file) for file in files if file.is_file()),
            sheets=tuple((node_window(frame), frame) for frame in frames),
            area=area,
            area_windows=tuple(_windows_covering_area(area, datum, str(files[0]))) if areas else (),
            datum=datum,
            elevation_m=self.elevation_m,
            surface=self.surface,
        )


@dataclass(frozen=True)
class Fill:
    """A source that gives the same height and code at every node in some sheets or an area."""

    files: tuple[str, ...]
    sheets: tuple[tuple[Window, SheetFrame], ...]
    area: shapely.Geometry
    """The polygons to fill, in WGS84 degrees."""
    area_windows: tuple[Window, ...]
    datum: Datum
    elevation_m: float | None
    surface: int | None

    def windows(self) -> list[Window]:
        return [*(window for window, _ in self.sheets), *self.area_windows]

    def within(self, window: Window) -> "Fill":
        return replace(
            self,
            sheets=tuple(sheet for sheet in self.sheets if sheet[0].overlaps(window)),
            area_windows=tuple(own for own in self.area_windows if own.overlaps(window)),
        )

    def sample(self, window: Window) -> Patch:
        is_inside = self.within(window)._nodes_inside(window)
        heights_m = codes = None
        if self.elevation_m is not None:
            heights_m = np.where(is_inside, self.elevation_m, np.nan)
        if self.surface is not None:
            codes = np.where(is_inside, self.surface, 0).astype(np.uint8)
        origin = 0 if self.files else NO_ORIGIN
        return Patch(heights_m, codes, np.where(is_inside, origin, NO_ORIGIN))

    def _nodes_inside(self, window: Window) -> Bools:
        is_inside = np.zeros(window.shape, bool)
        for own, frame in self.sheets:
            common = own.intersection(window)
            is_own = nodes_of(frame, self.datum).is_own
            is_inside[common.slices_in(window)] |= is_own[common.slices_in(own)]
        for common in map(window.intersection, self.area_windows):
            lon, lat = node_positions(common, self.datum, WGS84)
            is_inside[common.slices_in(window)] |= shapely.intersects_xy(self.area, lon, lat)
        return is_inside


def _windows_covering_area(area: shapely.Geometry, datum: Datum, path: str) -> list[Window]:
    west, south, east, north = area.bounds
    if not area.area or max(-south, north) > 90 or max(-west, east) > 360:
        remedy = "Give it a CRS, or draw it in WGS84 degrees."
        raise DataError(
            "the polygon encloses no place on the earth", remedy, path=path, code="bad-crs"
        )
    if datum.is_nad27 and not in_north_america(area.centroid.x, area.centroid.y):
        error = outside_nad27(area.centroid.x, area.centroid.y)
        raise DataError(f"the polygon {error.cause}", error.remedy, path=path, code=error.code)
    margin = _SHIFT_MARGIN_DEG
    return windows_covering(west - margin, south - margin, east + margin, north + margin, datum)
