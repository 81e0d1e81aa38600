"""The reader for every format that GDAL opens, with corrections for what it gets wrong."""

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
from terrain_io.pagefile.journal import refuse_half_replaced
from terrain_io.raster import overviews, stand_in
from terrain_io.raster.archives import FETCH_AGAIN, Address
from terrain_io.raster.band_choice import choose_heights
from terrain_io.raster.blocks import BlockRaster, Encoding, are_surface_codes
from terrain_io.raster.gdal_encoding import stated_encoding
from terrain_io.raster.gdal_quirks import (
    ASSUMED_SIGNED,
    TEXT_DRIVERS,
    PostMask,
    crs_of_projection_file,
    header_keys,
    is_all_void,
    is_cded,
    is_cut_short,
    is_float_tiled,
    is_shared_edge_cell,
    lacks_pixel_type,
    reinterpret_as_signed,
    window_of,
)
from terrain_io.raster.gdal_session import open_dataset, reading
from terrain_io.raster.height_units import settled_encoding
from terrain_io.raster.posts import NotHeightsError, OtherLayerError
from terrain_io.raster.sidecars import plain_copy, sidecar_text
from terrain_io.raster.sketch import Texture
from terrain_io.raster.text_grids import read_values, words_warning
from terrain_io.raster.tile_index import TileIndex
from terrain_io.raster.virtual import VirtualReader
from terrain_io.raster.virtual_members import Member, PixelGeoreference, VirtualRaster, local_file
from terrain_io.raster.virtual_placement import georeference_of
from terrain_io.raster.vrt import Vrt
from terrain_io.support.arrays import Floats, Ints
from terrain_io.support.errors import NotARasterError

SURFACE_BAND_NAME = "surface"
_SURFACE_BAND = re.compile(r"surface([ _]codes?)?", re.IGNORECASE)
_PICTURE_DRIVERS = ("JPEG", "GIF", "BIGGIF", "BMP", "WEBP", "PNG")
_SEQUENTIAL_DRIVERS = (*TEXT_DRIVERS, "USGSDEM", "GSAG", "PNG", "ZMap", "GXF")
_MAX_NESTING = 8
# A block of this many posts a side is read to see whether a band holds surface codes.
_CODE_SAMPLE_POSTS = 1024
# Four pixels of a "30 m" product are 124 m if a pixel is really an arc second.
_OVERVIEW_TOLERANCE = 1.05


class GdalRaster(BlockRaster):
    """A raster that GDAL opens: a single file, or a virtual raster (a VRT or a tile index)."""

    _members: VirtualReader | None = None
    _depth = 0  # This counts the virtual rasters that it is nested in.
    _lacks_pixel_type = False
    is_cded = False

    def _describe(self) -> None:
        self.path = plain_copy(self.address, self._resources)
        self.is_remote = stand_in.read_stand_in(self.path) is not None
        self.dataset = self._open_dataset()
        self.band, self._codes_band = self._choose_band()
        self._read_metadata()
        self.grid = self.checked_grid(self._post_grid)
        self._set_encoding()
        if (level := self._choose_overview()) is not None:
            self.overview_factor = self.dataset.overviews(self.band)[level]
            # An overview covers the same ground from corner to corner, and has no tags of its own.
            self.dataset = overview = self._open(self.dataset.name, overview_level=level)
            self.grid = Grid.from_corners(self.grid.crs, overview.transform, overview.shape)
        self.overview_level = level
        dataset = self.dataset
        self.own_block_shape = dataset.block_shapes[self.band - 1]
        self.is_seekable = not (self.address.is_packed or dataset.driver in _SEQUENTIAL_DRIVERS)
        is_local_file = self.is_seekable and not self.is_remote and self.path.is_file()
        self.has_float_tiles = is_local_file and level is None and is_float_tiled(dataset)
        if self.holds_bare_bytes:
            self._check_bare_bytes()

    def _read_metadata(self) -> None:
        """Read what the file states about its values. This also serves for a member of a VRT."""
        dataset, band = self.dataset, self.band
        if is_cut_short(dataset, self.path):
            raise self.refusal("is cut short", FETCH_AGAIN, code="damaged-file")
        self._header, self._tags = header_keys(dataset, self.path), dict(dataset.tags())
        virtual = self._virtual_raster()
        self.stated = stated_encoding(self, dataset, band, self.path, is_virtual=bool(virtual))
        self.is_cded = is_cded(dataset, self.path)
        if virtual:
            reader = VirtualReader(self, dataset, virtual, self.stated, self._open_member)
            self._members = self._resources.enter_context(closing(reader))
            with reading(str(self.address), self.findings):
                self.stated = reader.encodings.combined
                first = reader.first_member
            self.is_cded = bool(first and first.is_cded and dataset.crs == first.dataset.crs)
        if not self.overrides.as_classes:
            unit_m = self.stated.unit_m or 1
            self._lacks_pixel_type = lacks_pixel_type(dataset, band, self.path, unit_m)

    def _virtual_raster(self) -> VirtualRaster | None:
        """Parse the members of a VRT or a tile index, or return None if GDAL is to read it."""
        dataset = self.dataset
        if dataset.driver in ("STACIT", "STACTA"):
            raise self.refusal(
                "is a STAC item or a list of them, whose scale and unit GDAL would pass over",
                "Name the rasters themselves, or search their catalogue with `stac`.",
                code="unsupported-format",
            )
        if dataset.driver == "GTI":
            return TileIndex(dataset.name, self.band, dataset.transform)
        if dataset.driver != "VRT":
            return None
        if not (vrt := Vrt(dataset.name, self.band)).is_understood:
            vrt = Vrt(dataset.name, self.band, dataset.tags(ns="xml:VRT").get("xml:VRT", ""))
        if not (vrt.is_understood or vrt.is_raw):
            self.warn(
                "possible-voids",
                "is a kind of VRT whose members are not checked: GDAL may compute on their voids,"
                " and give 0 m for a gap",
            )
        return vrt if vrt.is_understood else None

    def _open_member(self, member: Member) -> "_MemberRaster":
        if self._depth >= _MAX_NESTING:
            raise self.refusal("lists itself, or lies too deep in lists", "Correct the VRT.")
        if file := local_file(member.name):
            refuse_half_replaced([file])
        return _MemberRaster(member, self)

    def read(self, rows: slice, columns: slice) -> Floats:
        """Read a block of heights. A block of an overview is checked against the full image."""
        values = super().read(rows, columns)
        if self.overview_level is None:
            return values
        full, block = self._full_resolution, (rows, columns)
        for probe in overviews.choose_probes(self, full, values, block):
            # A build fetches only the probes of the blocks that it surveys, so others are skipped.
            if not (self.is_remote and len(stand_in.missing_spans(self.path, None, [probe]))):
                overviews.check_probe(self, full, values, block, probe)
        return values

    def overview_probes(self, rows: slice, columns: slice) -> list[tuple[slice, slice]]:
        values = super().read(rows, columns)
        return overviews.choose_probes(self, self._full_resolution, values, (rows, columns))

    @cached_property
    def _full_resolution(self) -> "GdalRaster":
        full = GdalRaster(self.address, replace(self.overrides, overview_m=None))
        return self._resources.enter_context(full)

    def tags(self) -> dict[str, str]:
        return self._tags

    def _open(self, name: str, **options: int | str) -> rasterio.DatasetReader:
        dataset = open_dataset(name, str(self.address), self.findings, **options)
        return self._resources.enter_context(closing(dataset))

    def _choose_overview(self) -> int | None:
        """Find the level of the coarsest overview that is fine enough. None means every post."""
        if not self.overrides.overview_m:
            return None
        if self.has_codes or self._members or self.address.is_packed:
            return None
        factors, spacing_m = self.dataset.overviews(self.band), ground_spacing_m(self.grid)
        limit_m = self.overrides.overview_m * _OVERVIEW_TOLERANCE
        if not factors and 2 * spacing_m <= limit_m:
            self.warn("overview-unused", "has no overviews, so all its posts were read")
        fine_enough = [(f, level) for level, f in enumerate(factors) if f * spacing_m <= limit_m]
        nodata = self.overrides.nodata
        # The values are compared as text, so that NaN equals NaN.
        if fine_enough and nodata is not None and str(float(nodata)) != str(self.dataset.nodata):
            self.warn(
                "overview-unused",
                "its overviews were made without `nodata`, so all its posts were read",
            )
            return None
        return max(fine_enough)[1] if fine_enough else None

    def _open_dataset(self) -> rasterio.DatasetReader:
        """Open the file, or the subdataset that holds its heights."""
        dataset = self._open(stand_in.gdal_name(self.path) if self.is_remote else str(self.path))
        if not dataset.count and dataset.subdatasets:
            parts = {name.rsplit(":")[-1].strip("/"): name for name in dataset.subdatasets}
            dataset = self._open(parts[choose_heights(self, "raster", dict.fromkeys(parts, ""))])
            self.overrides = replace(self.overrides, variable=None)
        if not dataset.count:
            raise NotARasterError("holds no raster", "Check the file.", path=str(self.address))
        return dataset

    def _choose_band(self) -> tuple[int, int | None]:
        """Return the numbers of the band of heights and of the band of surface codes, if any."""
        self._refuse_unusable_bands()
        colours = self.dataset.colorinterp
        names = {
            number: name or ""
            for number, name in enumerate(self.dataset.descriptions, 1)
            if number == 1 or colours[number - 1] != ColorInterp.alpha
        }
        codes = next(
            (n for n, name in names.items() if n > 1 and _SURFACE_BAND.fullmatch(name)), None
        )
        if list(names) == [1, 2] and not names[2] and self._has_unnamed_codes_band():
            codes = 2
        codes = None if self.overrides.as_classes else codes
        labels = {str(number): name for number, name in names.items() if number != codes}
        return int(choose_heights(self, "band", labels, default="1")), codes

    def _refuse_unusable_bands(self) -> None:
        if self.overrides.as_classes:
            if self.dataset.colorinterp[0] == ColorInterp.red and not self.overrides.variable:
                remedy = "Use the product's own class raster, or name its band with `variable`."
                raise OtherLayerError("is not one band of classes", remedy, path=str(self.address))
        elif self._is_picture():
            raise self._picture_error()
        if "complex" in self.dataset.dtypes[0]:
            cause = "holds complex numbers, not heights"
            raise self.refusal(cause, "Take it out of the sources.", code="not-heights")

    def _is_picture(self) -> bool:
        """Tell from its bands and its format whether the file is a picture."""
        dataset, colours = self.dataset, self.dataset.colorinterp
        is_bytes = dataset.dtypes[0] == "uint8"
        if ColorInterp.red in colours or (is_bytes and colours[0] == ColorInterp.palette):
            return True
        if self.overrides.unit or self.overrides.variable:  # The user says that these are heights.
            return False
        return is_bytes and (dataset.count > 2 or dataset.driver in _PICTURE_DRIVERS)

    def _has_unnamed_codes_band(self) -> bool:
        """Tell whether band 2 holds our surface codes, after some tool has dropped its name."""
        if self.dataset.res != (SPACING_M, SPACING_M) or self.overrides.variable == "2":
            return False
        if not lattice_place(self.checked_grid(self._post_grid)):
            return False
        if self.is_remote:  # Nothing is fetched yet, so `read_codes` must check the values.
            return True
        self._codes_band = 2
        corner = (slice(0, min(size, _CODE_SAMPLE_POSTS)) for size in self.dataset.shape)
        return are_surface_codes(np.nan_to_num(self._stored_codes(*corner)))

    def _set_encoding(self) -> None:
        self.has_codes = bool(self._codes_band)
        self.encoding = settled_encoding(self, self.stated)
        self.holds_bare_bytes = self.dataset.dtypes[self.band - 1] == "uint8" and not (
            self.stated.unit_m or self.encoding.is_scaled or self.overrides.as_classes
        )

    @cached_property
    def _mask(self) -> PostMask:
        return PostMask(self.dataset, self.band)

    def _check_bare_bytes(self) -> None:
        """Refuse bytes that look like hill shading, and warn that others are taken as metres."""
        if not self.is_remote and self._looks_shaded():
            raise self._picture_error()
        self.warn(
            "assumed-unit", 'holds bytes with no unit, taken as metres; confirm with unit = "m"'
        )

    def _looks_shaded(self) -> bool:
        patch = self.middle_posts()
        is_stretched = (patch <= 1).any() and (patch >= 254).any()
        return bool(is_stretched or Texture.of(patch).is_like_a_picture)

    def _picture_error(self) -> OtherLayerError:
        remedy = "Scanned maps go in a `scan` source, and land cover in a `landcover` source."
        if self.dataset.count == 1:
            remedy += " If these bytes are heights, set `unit`."
        cause = "is a picture or a class map, not a grid of heights"
        return OtherLayerError(cause, remedy, path=str(self.address))

    def stored(self, rows: slice, columns: slice) -> Floats | Ints:
        if self.dataset.driver in TEXT_DRIVERS and self.path.is_file():
            return self._text_values[rows, columns]
        with reading(str(self.address), self.findings):
            stored = self._read_band(self.band, rows, columns)
            if self._lacks_pixel_type:
                if (stored >= 2**15).any():
                    self.findings.add(ASSUMED_SIGNED)
                stored = reinterpret_as_signed(stored)
            if self._mask.exists:
                return np.where(self._mask.read(rows, columns), stored, np.nan)
        return np.asarray(stored)

    def _stored_codes(self, rows: slice, columns: slice) -> Floats | Ints:
        band = self._codes_band or 1
        with reading(str(self.address), self.findings):
            stored = self._read_band(band, rows, columns)
        return np.where(stored == self.dataset.nodatavals[band - 1], 0, stored)

    def _read_band(self, band: int, rows: slice, columns: slice) -> Any:
        if self.is_remote:
            stand_in.require_fetched(self.path, self.dataset, rows, columns)
        if self._members and band == self.band:
            return self._members.read(rows, columns)
        if self.has_float_tiles and self.may_compile:
            from terrain_io.raster.float_tiles import read_float_tiles

            if (values := read_float_tiles(self.path, self.dataset, rows, columns)) is not None:
                return values
        return self.dataset.read(band, window=window_of(rows, columns))

    @cached_property
    def _text_values(self) -> Floats:
        """All the values of an ASCII grid, which we parse ourselves."""
        words: set[str] = set()
        values = read_values(self.path, self.grid.shape, str(self.address), words)
        if words := words - {"*", *self._header.values()}:
            self.findings.add(words_warning(words))
        return values

    def _size_bytes(self) -> float:
        if self.is_remote:
            return stand_in.remote_size_bytes(self.path)
        files = [Path(file) for file in self.dataset.files]
        if self.dataset.driver == "GTI" or not all(map(Path.is_file, files)):
            return math.inf
        return sum(file.stat().st_size for file in files)

    def _post_grid(self) -> Grid:
        dataset = self.dataset
        if dataset.transform.is_identity or not 0 < abs(dataset.transform.determinant) < math.inf:
            self._refuse_if_empty()
            remedy = "Give it a world file or a geotransform."
            raise NotHeightsError(
                "is not georeferenced", remedy, path=str(self.address), code="no-crs"
            )
        crs = self.overrides.crs or self._crs()
        is_cell = frame_of(crs).is_geographic and is_shared_edge_cell(dataset)
        return Grid.from_corners(crs, dataset.transform, dataset.shape, is_cell=is_cell)

    def _refuse_if_empty(self) -> None:
        """Raise an error that lets an empty tile be left out. Surveys often give these no CRS."""
        with reading(str(self.address), self.findings):
            if not self.is_remote and is_all_void(self.dataset, self.band):
                raise OtherLayerError(
                    "holds only voids, and no CRS",
                    "Take it out of the sources.",
                    path=str(self.address),
                    code="empty-source",
                )

    def _crs(self) -> str:
        if not self.dataset.crs:
            if sidecar_crs := crs_of_projection_file(sidecar_text(self.path, ".prj")):
                return sidecar_crs
            self._refuse_if_empty()
            likely = WGS84 if max(map(abs, self.dataset.bounds)) <= 361 else "EPSG:26918"
            remedy = f'Name it with `crs`, such as crs = "{likely}".'
            raise self.refusal("has no coordinate system", remedy, code="no-crs")
        wkt: str = self.dataset.crs.to_wkt()
        if self.is_cded:
            return "EPSG:4269"  # This is NAD83.
        return WGS84 if re.search(r'"EPSG","4326"\]\]$', wkt) else wkt


class _MemberRaster(GdalRaster):
    """A member of a virtual raster, which names its band and places it. It needs no CRS."""

    def __init__(self, member: Member, parent: GdalRaster) -> None:
        self._member, self._depth = member, parent._depth + 1
        super().__init__(Address(member.name), replace(parent.overrides, variable=None))

    def _describe(self) -> None:
        name = self._member.name
        self.dataset = dataset = self._open(name, **self._member.options)
        self.path = Path("" if name.startswith("<") else name)
        archive = local_file(name) if name.startswith(("/vsizip/", "/vsitar/")) else None
        if archive and dataset.driver in (*TEXT_DRIVERS, "EHdr", "ENVI", "SAGA", "USGSDEM"):
            # We read these formats' headers ourselves, and so need them as plain files.
            inside = name.partition(Path(archive).name)[2].lstrip("}/")
            self.path = plain_copy(Address(archive, (inside,)), self._resources)
        if not 0 < self._member.band <= dataset.count:
            cause = f"has no band {self._member.band}"
            raise self.refusal(cause, "Make the list again.", code="stale-list")
        self.band, self.grid = self._member.band, Grid(WGS84, dataset.transform, dataset.shape)
        self._read_metadata()
        self.encoding = Encoding(nodata=self.nodata_values(*self.stated.nodata))

    def read_stored(self, rows: slice, columns: slice) -> Floats:
        return self.without_voids(self.stored(rows, columns))

    def actual_georeference(self) -> PixelGeoreference | None:
        """Find where the member's own file says that it lies.

        GDAL places a NetCDF file by an attribute that may be stale, so its coordinates are used.
        """
        place, file = georeference_of(self.dataset), local_file(self._member.name)
        if not (place and file and self.dataset.driver == "netCDF"):
            return place
        from terrain_io.raster.cf import CfRaster

        variable = self.dataset.tags(self.band).get("NETCDF_VARNAME")
        overrides = replace(self.overrides, crs=place.crs or WGS84, variable=variable)
        with CfRaster(Address(file), overrides) as by_coordinates:
            is_flipped = by_coordinates.grid.posts.e * place.transform.e < 0
            rows = slice(None, None, -1 if is_flipped else 1)
            grid = by_coordinates.grid.window(rows, slice(None))
        return PixelGeoreference(place.crs, grid.transform)
