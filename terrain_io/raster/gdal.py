"""Reading whatever GDAL reads, and mending what it gets wrong about heights."""

import math
import re
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp

from terrain_io.geo.crs import WGS84, frame_of
from terrain_io.geo.grid import Grid, ground_spacing_m, lattice_place
from terrain_io.geo.lattice import SPACING_M
from terrain_io.raster import stand_in
from terrain_io.raster.archives import FETCH_AGAIN
from terrain_io.raster.blocks import BlockRaster, are_codes
from terrain_io.raster.choosing import choose_heights
from terrain_io.raster.gdal_gaps import (
    SIGN_LOST,
    TEXT_DRIVERS,
    PostMask,
    as_meant,
    crs_of_projection_file,
    header_keys,
    is_cded,
    is_cut_short,
    is_shared_edge_cell,
    is_untyped,
    window_of,
)
from terrain_io.raster.gdal_session import open_dataset, reading
from terrain_io.raster.height_units import (
    assume_metres,
)
from terrain_io.raster.posts import NotHeightsError, OtherLayerError
from terrain_io.raster.sidecars import plain_copy, sidecar_text
from terrain_io.raster.sketch import Texture
from terrain_io.raster.stated import stated_encoding
from terrain_io.raster.text_grids import describe_words, read_values
from terrain_io.raster.vrt_reader import VrtReader
from terrain_io.support.arrays import Floats, Ints
from terrain_io.support.errors import NotARasterError

SURFACE_BAND_NAME = "surface"
_SURFACE_BAND = re.compile(r"surface([ _]codes?)?", re.IGNORECASE)
_PICTURE_DRIVERS = ("JPEG", "GIF", "BIGGIF", "BMP", "WEBP", "PNG")
_SEQUENTIAL_DRIVERS = (*TEXT_DRIVERS, "USGSDEM", "GSAG", "PNG", "ZMap", "GXF")
_NODES_TRIED = 1024
_OVERVIEW_SLACK = 1.05  # four pixels of "30 m" are 124 m where that is an arc second


class GdalRaster(BlockRaster):
    """Another kind of band than heights overrides `_choose_band` and `_settle_encoding`."""

    _vrt: VrtReader | None = None

    def _describe(self) -> None:
        self.path = plain_copy(self.address, self._resources)
        self.is_remote = stand_in.read_stand_in(self.path) is not None
        self.dataset = dataset = self._open_dataset()
        self.band, self._codes_band = self._choose_band()
        if is_cut_short(dataset, self.path):
            raise self.refusal("is cut short", FETCH_AGAIN, code="damaged-file")
        self.grid = self.checked_grid(self._post_grid)
        self._header = header_keys(dataset, self.path)
        self._vrt = self._open_vrt() if dataset.driver == "VRT" else None
        self._is_sign_lost, self._tags = False, dict(dataset.tags())
        self._settle_encoding()
        if (level := self._choose_overview()) is not None:
            self.overview_factor = dataset.overviews(self.band)[level]
            # An overview covers the same ground from corner to corner, and has no tags of its own.
            self.dataset = dataset = self._opened(dataset.name, overview_level=level)
            self.grid = Grid.from_corners(self.grid.crs, dataset.transform, dataset.shape)
        self.overview_level = level
        self.own_block_shape = dataset.block_shapes[self.band - 1]
        self.is_seekable = not (self.address.is_packed or dataset.driver in _SEQUENTIAL_DRIVERS)
        self._mask = PostMask(dataset, self.band)
        if self.holds_bare_bytes:
            self._refuse_shading()

    def tags(self) -> dict[str, str]:
        return self._tags

    def _opened(self, name: str, **options: int) -> rasterio.DatasetReader:
        dataset = open_dataset(name, str(self.address), self.findings, **options)
        return self._resources.enter_context(closing(dataset))

    def _choose_overview(self) -> int | None:
        """Find the coarsest overview that is as fine as was asked for."""
        if not self.overrides.overview_m or self.has_codes or self._vrt or self.address.is_packed:
            return None
        factors, spacing_m = self.dataset.overviews(self.band), ground_spacing_m(self.grid)
        limit_m = self.overrides.overview_m * _OVERVIEW_SLACK
        if not factors and 2 * spacing_m <= limit_m:
            self.warn("overview-unused", "has no overviews, so all its posts were read")
        fine_enough = [(f, level) for level, f in enumerate(factors) if f * spacing_m <= limit_m]
        voids = self.overrides.nodata, self.dataset.nodata
        if fine_enough and voids[0] is not None and str(float(voids[0])) != str(voids[1]):
            self.warn(
                "overview-unused",
                "its overviews were made without `nodata`, so all its posts were read",
            )
            return None
        return max(fine_enough)[1] if fine_enough else None

    def _open_dataset(self) -> rasterio.DatasetReader:
        dataset = self._opened(stand_in.gdal_name(self.path) if self.is_remote else str(self.path))
        if not dataset.count and dataset.subdatasets:
            parts = {name.rsplit(":")[-1].strip("/"): name for name in dataset.subdatasets}
            dataset = self._opened(parts[choose_heights(self, "raster", dict.fromkeys(parts, ""))])
            self.overrides = replace(self.overrides, variable=None)
        if not dataset.count:
            raise NotARasterError("holds no raster", "Check the file.", path=str(self.address))
        return dataset

    def _open_vrt(self, *, as_heights: bool = True) -> VrtReader | None:
        with reading(str(self.address), self.findings):
            reader = VrtReader(self, self.dataset, self.band, self.path, as_heights=as_heights)
        return self._resources.enter_context(closing(reader)) if reader.has_members else None

    def _choose_band(self) -> tuple[int, int | None]:
        """Find the band of heights, and any of surface codes."""
        dataset, uses = self.dataset, self.dataset.colorinterp
        is_bytes = dataset.dtypes[0] == "uint8"
        is_told = bool(self.overrides.unit or self.overrides.variable)
        if (
            ColorInterp.red in uses
            or (is_bytes and uses[0] == ColorInterp.palette)
            or (
                is_bytes
                and not is_told
                and (dataset.count > 2 or dataset.driver in _PICTURE_DRIVERS)
            )
        ):
            raise self._picture()
        if "complex" in dataset.dtypes[0]:
            raise self.refusal(
                "holds complex numbers, not heights",
                "Take it out of the sources.",
                code="not-heights",
            )
        names = {
            number: name or ""
            for number, name in enumerate(dataset.descriptions, 1)
            if number == 1 or uses[number - 1] != ColorInterp.alpha
        }
        codes = next(
            (n for n, name in names.items() if n > 1 and _SURFACE_BAND.fullmatch(name)), None
        )
        if list(names) == [1, 2] and not names[2] and self._has_nameless_codes():
            codes = 2
        labels = {str(number): name for number, name in names.items() if number != codes}
        return int(choose_heights(self, "band", labels, default="1")), codes

    def _has_nameless_codes(self) -> bool:
        """Tell whether band 2 is our codes, from which some tool has dropped the name."""
        if self.dataset.res != (SPACING_M, SPACING_M) or self.overrides.variable == "2":
            return False
        if not lattice_place(self.checked_grid(self._post_grid)):
            return False
        if self.is_remote:  # nothing is fetched yet; `read_codes` will refuse what is no code
            return True
        self._codes_band = 2
        whole = (slice(0, min(size, _NODES_TRIED)) for size in self.dataset.shape)
        return are_codes(np.nan_to_num(self._stored_codes(*whole)))

    def _settle_encoding(self) -> None:
        self.has_codes = bool(self._codes_band)
        if self._vrt:
            with reading(str(self.address), self.findings):
                own = self._vrt.encoding
        else:
            own = stated_encoding(self, self.dataset, self.band, self.path)
        is_unit_stated = own.unit_m > 0
        self.encoding = replace(
            own, unit_m=own.unit_m or assume_metres(self), nodata=self.nodata_values(*own.nodata)
        )
        dtype = self.dataset.dtypes[self.band - 1]
        self._is_sign_lost = is_untyped(self.dataset, self.band, self.path, self.encoding.unit_m)
        self.holds_bare_bytes = (
            dtype == "uint8" and not is_unit_stated and (own.scale, own.offset) == (1, 0)
        )

    def _refuse_shading(self) -> None:
        """Refuse bytes that look like a picture, and say that others are taken as metres."""
        if not self.is_remote and self._looks_shaded():
            raise self._picture()
        self.warn(
            "assumed-unit", 'holds bytes with no unit, taken as metres; confirm with unit = "m"'
        )

    def _looks_shaded(self) -> bool:
        patch = self.middle_posts()
        is_stretched = (patch <= 1).any() and (patch >= 254).any()
        return bool(is_stretched or Texture.of(patch).is_like_a_picture)

    def _picture(self) -> OtherLayerError:
        remedy = "Scanned maps go in a `scan` source, and land cover in a `landcover` source."
        remedy += " If these bytes are heights, set `unit`." if self.dataset.count == 1 else ""
        cause = "is a picture or a class map, not a grid of heights"
        return OtherLayerError(cause, remedy, path=str(self.address))

    def _stored(self, rows: slice, columns: slice) -> Floats | Ints:
        if self.dataset.driver in TEXT_DRIVERS:
            return self._text_values[rows, columns]
        with reading(str(self.address), self.findings):
            stored = self._read_band(self.band, rows, columns)
            if self._is_sign_lost and (stored >= 2**15).any():
                self.findings.add(SIGN_LOST)
            stored = as_meant(stored) if self._is_sign_lost else stored
            if self._mask.is_partial:
                return np.where(self._mask.read(rows, columns), stored, np.nan)
        return np.asarray(stored)

    def _stored_codes(self, rows: slice, columns: slice) -> Floats | Ints:
        with reading(str(self.address), self.findings):
            stored = self._read_band(band := self._codes_band or 1, rows, columns)
        return np.where(stored == self.dataset.nodatavals[band - 1], 0, stored)

    def _read_band(self, band: int, rows: slice, columns: slice) -> Any:
        if self.is_remote:
            stand_in.require_fetched(self.path, self.dataset, rows, columns)
        if self._vrt and band == self.band:
            return self._vrt.read(rows, columns)
        return self.dataset.read(band, window=window_of(rows, columns))

    @cached_property
    def _text_values(self) -> Floats:
        words: set[str] = set()
        values = read_values(self.path, self.grid.shape, str(self.address), words)
        if words := words - {"*", *self._header.values()}:
            self.findings.add(describe_words(words))
        return values

    def _size_bytes(self) -> float:
        if self.is_remote:
            return stand_in.remote_size_bytes(self.path)
        files = [Path(file) for file in self.dataset.files]
        return (
            sum(file.stat().st_size for file in files)
            if all(map(Path.is_file, files))
            else math.inf
        )

    def _post_grid(self) -> Grid:
        dataset = self.dataset
        if dataset.transform.is_identity or not 0 < abs(dataset.transform.determinant) < math.inf:
            remedy = "Give it a world file or a geotransform."
            raise NotHeightsError(
                "is not georeferenced", remedy, path=str(self.address), code="no-crs"
            )
        crs = self.overrides.crs or self._crs()
        is_cell = frame_of(crs).is_geographic and is_shared_edge_cell(dataset)
        return Grid.from_corners(crs, dataset.transform, dataset.shape, is_cell=is_cell)

    def _crs(self) -> str:
        if not self.dataset.crs:
            if beside := crs_of_projection_file(sidecar_text(self.path, ".prj")):
                return beside
            likely = WGS84 if max(map(abs, self.dataset.bounds)) <= 361 else "EPSG:26918"
            remedy = f'Name it with `crs`, such as crs = "{likely}".'
            raise self.refusal("has no coordinate system", remedy, code="no-crs")
        wkt: str = self.dataset.crs.to_wkt()
        if is_cded(self.dataset, self.path):
            return "EPSG:4269"
        return WGS84 if re.search(r'"EPSG","4326"\]\]$', wkt) else wkt
