"""Tiles from real USGS sheets, for what drawings lack: true paper, print and lettering.

The product reads each sheet with its guide. Ground with no contours becomes a background for drawn
ones. Where every line was counted and confirmed, the product's own lines become the targets.
"""

import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

from pipelines.contours.scan import Scan, ScanFiles, read_scan
from pipelines.contours.scan.networks.planes import COARSE_PX, LINE_ZOOM, Coarse, Fine
from pipelines.contours.scan.trace.density import FLARE, measure_ink_at
from pipelines.contours.scan.trace.polylines import Polylines
from terrain_io.exchange.images import Pixels, read_image
from terrain_io.support.arrays import Bools, Floats
from training.maps.dice import Dice
from training.maps.style import WARM_INKS, random_style
from training.materials import Materials
from training.tiles import SHAPE, Tile, centre_line_plane, cover_of, drawn_tile, random_map

# The other real sheets are kept out of all training, so that scores on them mean something.
SHEETS = ("mount_stickney_1989", "point_bonita_1993", "san_francisco_1899", "san_francisco_1993")
_WINDOWS_PER_SHEET = 900
_MOST_TILES_PER_KIND = 160


@dataclass(frozen=True, eq=False)
class RealTiles:
    """Windows of real sheets: flat ground, open water, and ground with trusted contours."""

    backgrounds: list[Pixels]
    waters: list[Tile]
    contoured: list[Tile]

    @classmethod
    def cut(cls, scans: Iterable[Scan], dice: Dice) -> "RealTiles":
        found = cls([], [], [])
        for scan in scans:
            sheet_tiles = _cut_sheet(scan, dice)
            found.backgrounds.extend(sheet_tiles.backgrounds[:_MOST_TILES_PER_KIND])
            found.waters.extend(sheet_tiles.waters[:_MOST_TILES_PER_KIND])
            found.contoured.extend(sheet_tiles.contoured[:_MOST_TILES_PER_KIND])
        return found

    def overprinted(self, dice: Dice, materials: Materials) -> Tile:
        """Draw contours over a real background."""
        background, style = dice.pick(self.backgrounds), random_style(dice, materials.fonts)
        style = replace(style, paper=(255,) * 3, is_one_ink=False, towns=0, tints=0, roads=0)
        style = replace(
            style,
            ink=dice.colour(WARM_INKS),
            scanner=replace(style.scanner, is_bilevel=False, pixel_px=1),
        )
        ground, drawn = random_map(dice, materials, style, background)
        tile = drawn_tile(ground, style, drawn)
        is_doubtful = _is_brown(background).repeat(LINE_ZOOM, 0).repeat(LINE_ZOOM, 1)
        tile.lines[is_doubtful & (tile.lines == 0)] = np.nan
        tile.coarse[Coarse.NUMBER][tile.coarse[Coarse.NUMBER] == 0] = np.nan
        tile.coarse[Coarse.WATER] = tile.fine[Fine.MARK] = np.nan
        return tile


def read_sheet(folder: Path) -> Scan:
    """Read a real sheet with its guide, by the networks that the product has now."""
    case = tomllib.loads((folder / "case.toml").read_text())
    files = ScanFiles.beside(folder / case["image"], gcps=folder / "sheet.points")
    guides = [folder / "guide.tif"]
    return read_scan(
        files, case["interval"], unit=case["unit"], guides=guides, gcp_crs=case["gcp_crs"]
    )


def contour_ink(scan: Scan, sheet: Image.Image) -> Floats:
    """Measure the density of the lines that were confirmed."""
    assert scan.ground
    lines, at = scan.network.lines, scan.network.lines.every(200)
    at = at[scan.ground.fit.is_confirmed[lines.owners[at]]]
    densities = measure_ink_at(np.asarray(sheet), lines.points[at], lines.normals(at))[0]
    return np.asarray(np.median(densities, axis=0))


def _cut_sheet(scan: Scan, dice: Dice) -> RealTiles:
    ground, width_px = scan.ground, scan.network.strokes.width_px
    assert ground and scan.guide and scan.guide.sampled
    sheet, found = Image.fromarray(read_image(scan.files.image)), RealTiles([], [], [])
    guide_mesh, guide_m = scan.guide.sampled
    ink = contour_ink(scan, sheet)
    for _ in range(_WINDOWS_PER_SHEET):
        zoom = dice.log_uniform(0.65, 1.2) * 1.3 / width_px
        side_px = SHAPE[0] / zoom
        left, top, right, bottom = scan.area.bounds
        corner = dice.rng.uniform((left, top), (right - side_px, bottom - side_px))
        probes = corner + np.indices((9, 9)).reshape(2, -1).T * side_px / 8
        box = tuple(np.r_[corner, corner + side_px].tolist())
        pixels = np.asarray(sheet.resize(SHAPE, Image.Resampling.LANCZOS, box))
        heights_m = guide_mesh.at(guide_m, probes)
        around_m = guide_mesh.at(guide_m, 1.25 * probes - 0.25 * probes.mean(axis=0))
        is_counted = ground.mesh.at(ground.fit.unconfirmed_share, probes).max() < 0.12
        if np.abs(around_m).max() < 0.5 and not _has_long_lines(scan, corner, side_px):
            found.waters.append(_water_tile(pixels, ink))
        elif heights_m.min() > 0.5 and np.ptp(heights_m) < 2.5 * scan.interval * scan.unit_m:
            found.backgrounds.extend([pixels] if _is_brown(pixels).mean() < 0.12 else [])
        elif len(found.contoured) < _MOST_TILES_PER_KIND and is_counted and heights_m.min() > 0.5:
            found.contoured.append(_contoured_tile(scan, pixels, ink, corner, zoom))
    return found


def _has_long_lines(scan: Scan, corner: Floats, side_px: float) -> bool:
    lines = scan.network.lines
    near = lines.tree.query_ball_point(corner + side_px / 2, side_px / 2, p=np.inf)
    return bool((lines.lengths[lines.owners[near]] > side_px / 4).any())


def _is_brown(pixels: Pixels) -> Bools:
    """Mark what may be one of a background's own few contours."""
    warmth = np.log((pixels[..., 0] + np.float32(FLARE)) / (pixels[..., 2] + np.float32(FLARE)))
    excess = ndimage.gaussian_filter(warmth, 1) - ndimage.gaussian_filter(warmth, 5)
    return np.asarray(ndimage.maximum_filter(excess > 0.07, 3))


def _unknown_tile(pixels: Pixels, ink: Floats, lines: Floats) -> Tile:
    """Make a tile whose only known target is its centre lines."""
    fine = np.full((len(Fine), *SHAPE), np.nan, np.float16)
    coarse = np.full((len(Coarse), *(side // COARSE_PX for side in SHAPE)), np.nan, np.float16)
    return Tile(pixels=pixels, ink=ink, needs_ink=False, lines=lines, fine=fine, coarse=coarse)


def _water_tile(pixels: Pixels, ink: Floats) -> Tile:
    tile = _unknown_tile(pixels, ink, centre_line_plane([]))
    # Old sheets leave the open sea as blank paper, which must not be learnt as water.
    red, _, blue = np.moveaxis(pixels[::COARSE_PX, ::COARSE_PX], -1, 0)
    tile.coarse[Coarse.WATER], tile.fine[Fine.BAND] = np.where(blue > red, 1, np.nan), 0
    return tile


def _contoured_tile(scan: Scan, pixels: Pixels, ink: Floats, corner: Floats, zoom: float) -> Tile:
    """Make a tile whose targets are the scan's own confirmed lines."""
    assert scan.ground and scan.labelling.count
    levels, whole = scan.labelling.count.levels, scan.network.lines
    half_px = SHAPE[0] / 2 / zoom
    near = np.sort(whole.tree.query_ball_point(corner + half_px, half_px + 4, p=np.inf))
    begins = (np.diff(near, prepend=-2) > 1) | (np.diff(whole.owners[near], prepend=-1) > 0)
    owners, counts = whole.owners[near[begins]], np.bincount(np.cumsum(begins))[1:]
    lines = Polylines((whole.points[near] - corner) * zoom, counts, whole.weights[near])

    def shown(is_chosen: Bools) -> Polylines:
        return lines.without(~is_chosen[lines.owners] | np.isnan(lines.weights))

    is_kept = scan.ground.fit.is_confirmed[owners]
    kept = shown(is_kept)
    tile = _unknown_tile(pixels, ink, centre_line_plane(list(kept)))
    # Bridges cut corners, and whatever else is brown may be a contour that was missed.
    is_near_kept = cover_of(list(kept), 4) > 0.5
    is_doubtful = cover_of(list(lines), 7) > 0.5
    is_doubtful = (is_doubtful | _is_brown(pixels)) & ~is_near_kept
    tile.lines[is_doubtful.repeat(LINE_ZOOM, 0).repeat(LINE_ZOOM, 1)] = np.nan
    is_index = (
        cover_of(list(shown(is_kept & (levels.levels[owners] % scan.network.index_step == 0))), 2)
        > 0.5
    )
    tile.fine[Fine.INDEX] = np.where(cover_of(list(kept), 1.2) > 0.5, is_index, np.nan)
    tile.fine[Fine.DASHED] = tile.fine[Fine.INDEX] * 0
    at = np.flatnonzero(
        ((lines.points > 0) & (lines.points < SHAPE[0])).all(axis=1) & is_kept[lines.owners]
    )
    columns, rows = (lines.points[at] // COARSE_PX).astype(int).T
    uphill = lines.normals(at) * levels.senses[owners[lines.owners[at]], None]
    tile.coarse[Coarse.UPHILL_X : Coarse.UPHILL_Y + 1, rows, columns] = uphill.T
    tile.coarse[Coarse.WATER, rows, columns] = 0
    return tile
