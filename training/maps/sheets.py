"""Whole sheets whose heights are known exactly: a map, its margin, its corners and a guide."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pyproj
import rasterio
from affine import Affine
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from terrain_io.support.arrays import Floats
from training.maps.dice import Dice
from training.maps.draw import DrawnMap, draw_map
from training.maps.ground import Ground
from training.maps.lettering import BUNDLED_FONTS
from training.maps.style import BLACK, Style

CRS = "EPSG:4267"
WEST, NORTH, SIDE_DEG = -75.625, 45.375, 0.125
_WIDTH_PER_HEIGHT = 0.7057  # This is the sheet's shape on the ground, at its latitude.


def sheet_shape(rows: int) -> tuple[int, int]:
    return rows, round(rows * _WIDTH_PER_HEIGHT)


@dataclass(frozen=True, eq=False)
class Sheet:
    """A sheet an eighth of a degree each way, in metres, whose map has a `sheet_shape`."""

    ground: Ground
    style: Style = field(default_factory=Style)
    seed: int = 0
    keystone: float = 0.0  # A tilted camera narrows the top by about this share.

    @property
    def margin_px(self) -> int:
        return max(110, self.ground.shape[0] // 11)

    @property
    def water_m(self) -> float:
        return self.ground.water_level * self.style.interval

    @cached_property
    def drawn(self) -> DrawnMap:
        return draw_map(self.ground, self.style, Dice(self.seed))

    def height_m(self, lon: ArrayLike, lat: ArrayLike) -> Floats:
        """Give the true height, which on water is that of its surface."""
        rows = (NORTH - np.asarray(lat)) / SIDE_DEG * self.ground.shape[0] - 0.5
        columns = (np.asarray(lon) - WEST) / SIDE_DEG * self.ground.shape[1] - 0.5
        levels = ndimage.map_coordinates(
            self.ground.levels, [rows, columns], order=1, mode="nearest"
        )
        return np.asarray(levels.clip(self.ground.water_level) * self.style.interval)

    def _corners(self) -> list[tuple[tuple[int, int], tuple[float, float]]]:
        """List each corner's pixel, and its longitude and latitude."""
        (rows, columns), margin = self.ground.shape, self.margin_px
        return [
            (
                (margin + east * columns, margin + south * rows),
                (WEST + east * SIDE_DEG, NORTH - south * SIDE_DEG),
            )
            for east, south in ((0, 0), (1, 0), (1, 1), (0, 1))
        ]

    @cached_property
    def image(self) -> Image.Image:
        """The whole sheet, with its neatline and the figures and statements in its margin."""
        (rows, columns), margin, corners = self.ground.shape, self.margin_px, self._corners()
        paper = (
            (round(np.mean(self.style.paper)),) * 3
            if self.style.is_one_ink
            else tuple(map(round, self.style.paper))
        )
        image = Image.new("RGB", (columns + 2 * margin, rows + 2 * margin), paper)
        image.paste(Image.fromarray(self.drawn.pixels), (margin, margin))
        pen = ImageDraw.Draw(image)
        pen.font = ImageFont.truetype(BUNDLED_FONTS[0], max(10, rows // 150))
        pen.rectangle((*corners[0][0], *corners[2][0]), outline=BLACK)
        for (x, y), (lon, lat) in corners:
            down, above = (-12, "mb") if y == margin else (12, "mt")
            across, beside = (-4, "rm") if x == margin else (4, "lm")
            pen.text((x, y + down), _angle(lon), BLACK, anchor=above)
            pen.text((x + across, y), _angle(lat), BLACK, anchor=beside)
        foot, interval = rows + 1.5 * margin, f"CONTOUR INTERVAL {self.style.interval:g} METERS"
        pen.text((margin, foot), "1927 North American Datum", BLACK)
        pen.text((image.width / 2, foot + 25), interval, BLACK, anchor="mt")
        if not self.keystone:
            return image
        camera = self._camera(image.size)
        terms = (camera / camera[2, 2]).ravel()[:8].tolist()
        bicubic = Image.Resampling.BICUBIC
        image = image.transform(
            image.size, Image.Transform.PERSPECTIVE, terms, bicubic, fillcolor=paper
        )
        lamplight = np.linspace(0.65, 1, image.width)[:, None] * (1, 0.96, 0.88)
        return Image.fromarray((np.asarray(image) * lamplight).astype(np.uint8))

    def _camera(self, size: tuple[int, int]) -> Floats:
        """Give the matrix from a photograph's pixels to the sheet's."""
        centring = np.array([[1, 0, -size[0] / 2], [0, 1, -size[1] / 2], [0, 0, 1]])
        stretch = 1 / np.sqrt(1 - self.keystone**2)
        tilting = np.array([[1, 0, 0], [0, stretch, 0], [0, self.keystone / size[1], 1]])
        return np.asarray(np.linalg.inv(centring) @ tilting @ centring)

    def save(self, folder: Path, name: str = "sheet.jpg", *, has_corners: bool = True) -> Path:
        """Write the image, with its control points if `has_corners`, and return its path."""
        path = folder / name
        self.image.save(path, quality=88)
        rows = [f"#CRS: {CRS}", "x,y,col,row"]
        for pixel, (lon, lat) in self._corners():
            column, row, scale = np.linalg.solve(self._camera(self.image.size), (*pixel, 1))
            rows.append(f"{lon},{lat},{column / scale},{row / scale}")
        if has_corners:
            path.with_suffix(".points").write_text("\n".join(rows) + "\n")
        return path

    def save_guide(
        self,
        path: Path,
        offset_m: float = 0,
        roughness: float = 0.02,
        posts_across: int = 15,
        blur_posts: float = 0,
    ) -> Path:
        """Write posts, each off by `offset_m` and by a random share of the relief.

        The errors are smoothed over `blur_posts`, since a real DEM's neighbouring posts err alike.
        """
        step_deg, side = SIDE_DEG / posts_across, posts_across + 5
        corner = Affine.translation(WEST - 2.5 * step_deg, NORTH + 2.5 * step_deg)
        transform = corner @ Affine.scale(step_deg, -step_deg)
        heights_m = self.height_m(*transform @ tuple(np.indices((side, side))[::-1] + 0.5))
        noise = Dice(1).rng.normal(size=(side, side))
        blurred = ndimage.gaussian_filter(noise, blur_posts)
        errors_m = offset_m + roughness * np.ptp(heights_m) * blurred * noise.std() / blurred.std()
        with rasterio.open(path, "w", "GTiff", side, side, 1, CRS, transform, "float32") as file:
            file.write(heights_m + errors_m * (heights_m > 0), 1)
        return path

    def sampled(self, dem: Path) -> tuple[Floats, Floats]:
        """Give a DEM's heights at points all over the map, and the true ones."""
        shares = np.indices((50, 50)).reshape(2, -1) / 49 * 0.96 + 0.02
        lon, lat = WEST + shares[0] * SIDE_DEG, NORTH - shares[1] * SIDE_DEG
        with rasterio.open(dem) as file:
            x, y = pyproj.Transformer.from_crs(CRS, file.crs, always_xy=True).transform(lon, lat)
            columns, rows = np.subtract(~file.transform @ (x, y), 0.5)
            found = ndimage.map_coordinates(file.read(1), [rows, columns], order=1, cval=np.nan)
        return found, self.height_m(lon, lat)


def _angle(degrees: float) -> str:
    minutes, seconds = divmod(round(abs(degrees) * 3600), 60)
    return f"{minutes // 60}°{minutes % 60:02}'" + (f'{seconds}"' if seconds else "")
