"""A grid in any file, ours or not, whose posts are the lattice's own nodes."""

from dataclasses import dataclass, replace

from terrain_io.geo.bilinear import Samples
from terrain_io.geo.crs import frame_of, parse_crs
from terrain_io.geo.datums import Datum, DatumName
from terrain_io.geo.grid import lattice_window
from terrain_io.geo.imw_sheets import LIMIT_Y, ImwSheet
from terrain_io.geo.lattice import SPACING_M, ZONE_COUNT, Window
from terrain_io.pagefile.page_runs import clip_runs
from terrain_io.raster.archives import Address
from terrain_io.raster.door import open_raster
from terrain_io.raster.posts import Overrides, Raster
from terrain_io.raster.tile_notes import TileNotes


@dataclass(frozen=True)
class LatticeTile:
    """It can be copied into a data base without resampling."""

    address: Address
    overrides: Overrides
    window: Window
    datum: Datum
    notes: TileNotes
    directions: tuple[int, int]  # 1 where the file's rows run north, its columns east; else -1

    def read(self, window: Window) -> Samples:
        """Read part of it, southern row first."""
        spans = zip(window.slices_in(self.window), self.directions, self.window.shape, strict=True)
        rows, columns = (
            span if direction > 0 else slice(size - span.stop, size - span.start)
            for span, direction, size in spans
        )
        turned = tuple(slice(None, None, direction) for direction in self.directions)
        with open_raster(self.address, self.overrides) as raster:
            heights_m, codes = raster.read_samples(rows, columns)
        return Samples(heights_m[turned], codes[turned])


def as_lattice_tile(raster: Raster, address: Address, overrides: Overrides) -> LatticeTile | None:
    """Describe an open raster whose posts are nodes within one zone's pages; else None."""
    grid = raster.grid
    family = frame_of(grid.crs).family
    if family == "other" or abs(grid.post_area - SPACING_M**2) > 1:
        return None
    crs, notes = parse_crs(grid.crs), TileNotes.from_tags(raster.tags(), str(address))
    is_nad83 = crs.datum is not None and any(word in crs.datum.name for word in ("1983", "NAD83"))
    name: DatumName = "NAD27" if family == "NAD27" else "NAD83" if is_nad83 else "WGS84"
    datum = Datum(name, notes.datum_shift)
    zones = [int(crs.utm_zone[:-1])] if crs.utm_zone else range(1, ZONE_COUNT + 1)
    window = next(filter(None, (lattice_window(grid, datum, zone) for zone in zones)), None)
    if window is None or _storable(window.zone).intersection(window) != window:
        return None
    notes = replace(notes, pages=tuple(clip_runs(notes.pages, window)))
    directions = 1 if grid.posts.e > 0 else -1, 1 if grid.posts.a > 0 else -1
    return LatticeTile(address, overrides, window, datum, notes=notes, directions=directions)


def _storable(zone: int) -> Window:
    return replace(ImwSheet(zone, 0).window, y0=-LIMIT_Y, y1=LIMIT_Y + 1)
