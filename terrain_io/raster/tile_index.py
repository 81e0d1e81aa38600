"""Reading a GDAL tile index (GTI), which is a vector layer of the tiles' names and outlines."""

import re
import sqlite3
from contextlib import closing, suppress
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from affine import Affine

from terrain_io.geo.grid import apply_affine
from terrain_io.raster.archives import Address
from terrain_io.raster.virtual_members import Member, VirtualRaster, resolve_member_name
from terrain_io.support.errors import FormatError

_SETTINGS_XML = re.compile(r"<GDALTileIndexDataset.*</GDALTileIndexDataset>", re.DOTALL)
_METADATA_QUERY = "SELECT metadata FROM gpkg_metadata"
_MAX_XML_BYTES = 2**20


class TileIndex(VirtualRaster):
    """The tiles, in the order in which GDAL draws them. `transform` is the whole mosaic's."""

    def __init__(self, name: str, band: int = 1, transform: Affine | None = None) -> None:
        import shapely
        from pyogrio.errors import DataLayerError, DataSourceError

        self._name = self._index = name.removeprefix("GTI:")
        try:
            names, outlines = self._read_tiles()
        except (DataSourceError, DataLayerError, KeyError, ElementTree.ParseError) as error:
            raise FormatError(
                f"is a tile index whose list of tiles cannot be read ({error})",
                "Name the tiles themselves, or their folder.",
                path=name,
                code="unreadable-file",
            ) from error
        west, south, east, north = shapely.bounds(shapely.from_wkb(outlines)).T
        column, row = apply_affine(~(transform or Affine.identity()), [west, east], [north, south])
        boxes = np.vstack([np.sort(row, axis=0), np.sort(column, axis=0)]).round(3).T
        self.members = [
            Member(resolve_member_name(self._name, tile), band, tuple(box))
            for tile, box in zip(names, boxes.tolist(), strict=True)
            if tile and np.isfinite(box).all()
        ]

    def names(self) -> list[str]:
        return [self._index, *(member.name for member in self.members)]

    def _read_tiles(self) -> tuple[list[str], list[bytes]]:
        """Read the tiles' names and WKB outlines, filtered and sorted as the index asks."""
        import pyogrio

        settings = _parse_settings(self._settings_xml())
        self._index = resolve_member_name(
            self._name, settings.get("indexdataset", Path(self._name).name)
        )
        layer = settings.get("indexlayer")
        info = pyogrio.read_info(self._index, layer=layer or 0)
        if layer := layer or (info["dataset_metadata"] or {}).get("TILE_INDEX_LAYER"):
            info = pyogrio.read_info(self._index, layer=layer)
        layer_metadata = (info["layer_metadata"] or {}).items()
        settings = {key.replace("_", "").lower(): value for key, value in layer_metadata} | settings
        info, _, outlines, values = pyogrio.raw.read(
            self._index, layer=layer or 0, where=settings.get("filter"), datetime_as_string=True
        )
        fields = {name.lower(): each for name, each in zip(info["fields"], values, strict=True)}
        names = fields[settings.get("locationfield", "location").lower()]
        order = list(range(len(names)))
        if sort_field := settings.get("sortfield"):
            keys = fields[sort_field.lower()]
            is_descending = settings.get("sortfieldasc", "").lower() in ("no", "false", "off", "0")
            order.sort(key=lambda at: "" if keys[at] is None else keys[at], reverse=is_descending)
        return names[order].tolist(), outlines[order].tolist()

    def _settings_xml(self) -> str:
        """Find the index's XML settings, in the file itself or in a GeoPackage's metadata."""
        path, text = Path(self._name), ""
        if path.is_file():
            text = Address(str(path)).head(_MAX_XML_BYTES).decode(errors="replace")
        if text.startswith("SQLite"):
            uri, text = f"{path.absolute().as_uri()}?mode=ro&immutable=1", ""
            with (
                closing(sqlite3.connect(uri, uri=True)) as database,
                suppress(sqlite3.OperationalError),  # Most files have no such table.
            ):
                text = "".join(row[0] for row in database.execute(_METADATA_QUERY))
        found = _SETTINGS_XML.search(text)
        return found[0] if found else "<GDALTileIndexDataset/>"


def _parse_settings(xml: str) -> dict[str, str]:
    return {each.tag.lower(): (each.text or "").strip() for each in ElementTree.fromstring(xml)}
