"""Full-colour sheets drawn from a surface that is known exactly, in many styles.

A sheet has tints, shading, water, roads, a grid, names, printed heights and a margin.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import contourpy
import matplotlib
import numpy as np
import pyproj
import rasterio
from affine import Affine
from PIL import Image, ImageChops, ImageDraw, ImageFilter, ImageFont
from scipy import ndimage

CRS = "EPSG:4267"
WEST, NORTH, SIDE_DEG = -75.625, 45.375, 0.125
BLACK, BLUE, RED = (25, 25, 25), (30, 130, 210), (225, 40, 40)
_FONT = Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf")
_FINE = 2
_SHAPE = 0.7057  # width over height, on the ground
_STEP = 4  # pixels between the surface's nodes


@dataclass(frozen=True)
class Sheet:
    rows: int = 800  # of the map within its neatline
    seed: int = 0
    interval: int = 20
    levels: float = 22  # from the lowest ground to the highest
    lowest: float = 10.3  # in intervals; below 0 there is a sea
    hills: float = 3  # across the sheet
    ink: tuple = (165, 95, 45)
    paper: tuple = (252, 250, 243)
    line_px: float = 1.5
    grid_px: float = 1.0
    has_labels: bool = True
    has_lake: bool = False
    has_halves: bool = False  # dashed half-interval lines
    is_one_ink: bool = False
    shading: float = 0.0
    towns: float = 0.0  # the share of the land under streets
    wear: float = 0.0  # the share of the contours' ink that is lost
    blur_px: float = 0.0
    keystone: float = 0.0  # by which a camera narrows the top

    @property
    def columns(self):
        return round(self.rows * _SHAPE)

    @property
    def margin(self):
        return max(110, self.rows // 11)

    def _noise(self, across, salt, octaves=1):
        rng = np.random.default_rng([self.seed, salt])
        shape = self.rows // _STEP + 1, self.columns // _STEP + 2
        total = np.zeros(shape)
        for octave in range(octaves):
            size = shape[0] / across / 4 / 2**octave
            layer = ndimage.gaussian_filter(rng.normal(size=shape), size)
            total += layer / layer.std() / 2.8**octave
        return (total - total.min()) / np.ptp(total)

    @cached_property
    def _ground(self):
        ground = (self.lowest + self.levels * self._noise(self.hills, 0, 3)) * self.interval
        return ground.clip(max(self.water_m, 0) if self.has_lake or self.lowest < 0 else None)

    @property
    def water_m(self):
        return (round(self.lowest + 0.2 * self.levels) + 0.5) * self.interval * self.has_lake

    def height(self, lon, lat):
        rows = (NORTH - np.asarray(lat)) / SIDE_DEG * self.rows / _STEP
        columns = (np.asarray(lon) - WEST) / SIDE_DEG * self.columns / _STEP
        return ndimage.map_coordinates(self._ground, [rows, columns], order=1, mode="nearest")

    def _lines(self, surface, level):
        return [
            line * _STEP * _FINE for line in contourpy.contour_generator(z=surface).lines(level)
        ]

    def _plate(self, mask=None):
        """Make one ink's plate, clear or from a mask on the nodes."""
        size = self.columns * _FINE, self.rows * _FINE
        if mask is None:
            return Image.new("L", size)
        full = [count * _STEP * _FINE for count in mask.shape[::-1]]
        image = Image.fromarray((mask * 255).astype("u1")).resize(full, Image.Resampling.BILINEAR)
        shift = _STEP * _FINE // 2
        return image.crop((shift, shift, size[0] + shift, size[1] + shift))

    def _contours(self, rng):
        plate, labels = self._plate(), []
        pen, width = ImageDraw.Draw(plate), self.line_px * _FINE
        for level in range(1, int(self._ground.max() / self.interval) + 1):
            for line in self._lines(self._ground, level * self.interval):
                pen.line(line.ravel().tolist(), 255, round(width * (1 + (level % 5 == 0))), "curve")
                if level % 5 == 0 and self.has_labels:
                    for at in range(rng.integers(20, 60), len(line) - 6, 170):
                        labels.append(
                            (line[at], line[at + 4] - line[at - 4], level * self.interval)
                        )
            for line in self._lines(self._ground, (level + 0.5) * self.interval) * self.has_halves:
                along = np.r_[0, np.cumsum(np.hypot(*np.diff(line, axis=0).T))]
                for start in np.arange(0, along[-1], 20 * width):
                    dash = [
                        np.interp(start + np.arange(17) * width, along, axis) for axis in line.T
                    ]
                    pen.line(np.transpose(dash).ravel().tolist(), 255, round(width))
        for middle, (across, down), value in labels:
            text = _lettering(str(value), round(8.5 * width))
            turn = -np.degrees(np.arctan(down / (across or 1e-9)))
            cover = Image.new("L", text.size, 255).rotate(turn, expand=True)
            corner = tuple((middle - np.divide(cover.size, 2)).round().astype(int).tolist())
            plate.paste(text.rotate(turn, Image.Resampling.BICUBIC, True), corner, cover)
        if self.wear:
            flaws = self._noise(self.rows / 14, 5)
            plate = ImageChops.multiply(plate, self._plate(flaws > np.quantile(flaws, self.wear)))
        return plate

    def _culture(self, rng, is_land):
        plate = self._plate()
        pen, (width, height) = ImageDraw.Draw(plate), plate.size
        if self.towns:
            for at in range(-height, 2 * height, 22 * _FINE):
                pen.line((at, 0, at + height / 4, height), 255, 2 * _FINE)
                pen.line((0, at, width, at - width / 4), 255, 2 * _FINE)
            town = self._noise(2, 4)
            is_town = (town < np.quantile(town, self.towns)) & is_land
            plate = ImageChops.multiply(plate, self._plate(is_town))
            pen = ImageDraw.Draw(plate)
        for at in range(90, height, 170 * _FINE):
            pen.line((at, 0, at + height / 60, height), 255, round(self.grid_px * _FINE))
            pen.line((0, at, width, at - width / 60), 255, round(self.grid_px * _FINE))
        for name in rng.choice(["Pine Hill", "MILL CREEK", "Ashford"], self.rows**2 // 150_000):
            text = _lettering(str(name), 15 * _FINE)
            plate.paste(255, tuple(rng.integers(plate.size).tolist()), text)
        return plate

    def _map(self):
        rng = np.random.default_rng(self.seed)
        is_land = self._ground > self.water_m
        roads, shore = self._plate(), self._plate()
        for line in self._lines(self._noise(1.2, 2), 0.5):
            ImageDraw.Draw(roads).line(line.ravel().tolist(), 255, 3 * _FINE, "curve")
        for line in self._lines(self._ground, self.water_m + 1e-3):
            ImageDraw.Draw(shore).line(line.ravel().tolist(), 255, _FINE)
        slope = np.add(*np.gradient(self._ground))
        tints = [
            (self._plate((self._noise(4, 1) > 0.55) & is_land), (205, 235, 175)),
            (self._plate(~is_land), (185, 228, 250)),
            (
                self._plate((0.4 + slope / slope.std() / 4).clip(0, 1) * self.shading * is_land),
                (90,) * 3,
            ),
            (ImageChops.multiply(roads, self._plate(is_land)), RED),
        ]
        lines = [
            (shore, BLUE),
            (self._contours(rng), self.ink),
            (self._culture(rng, is_land), BLACK),
        ]
        light = np.ones((self.rows, self.columns, 3), np.float32) * self.paper
        for plate, ink in (
            [(plate, BLACK) for plate, _ in lines] if self.is_one_ink else tints + lines
        ):
            light *= 1 - np.asarray(plate.reduce(_FINE))[..., None] / 255 * (
                1 - np.divide(ink, 255)
            )
        return Image.fromarray(light.astype("u1"))

    def _corners(self):
        """List each corner's pixel, and its longitude and latitude."""
        return [
            (
                (self.margin + east * self.columns, self.margin + south * self.rows),
                (WEST + east * SIDE_DEG, NORTH - south * SIDE_DEG),
            )
            for east, south in ((0, 0), (1, 0), (1, 1), (0, 1))
        ]

    @cached_property
    def image(self):
        margin, corners = self.margin, self._corners()
        image = Image.new("RGB", (self.columns + 2 * margin, self.rows + 2 * margin), self.paper)
        image.paste(self._map(), (margin, margin))
        pen = ImageDraw.Draw(image)
        pen.font = ImageFont.truetype(_FONT, max(10, self.rows // 150))
        pen.rectangle((*corners[0][0], *corners[2][0]), outline=BLACK)
        for (x, y), (lon, lat) in corners:
            is_west, is_north = x == margin, y == margin
            pen.text(
                (x, y + (-12 if is_north else 12)),
                _angle(lon),
                BLACK,
                anchor="mb" if is_north else "mt",
            )
            pen.text(
                (x + (-4 if is_west else 4), y),
                _angle(lat),
                BLACK,
                anchor="rm" if is_west else "lm",
            )
        foot = self.rows + 1.5 * margin
        pen.text((margin, foot), "1927 North American Datum", BLACK)
        pen.text(
            (image.width / 2, foot + 25),
            f"CONTOUR INTERVAL {self.interval} METERS",
            BLACK,
            anchor="mt",
        )
        if self.keystone:
            terms = (self._camera(image.size) / self._camera(image.size)[2, 2]).ravel()[:8].tolist()
            image = image.transform(
                image.size, Image.Transform.PERSPECTIVE, terms, 3, fillcolor=self.paper
            )
            light = np.linspace(0.65, 1, image.width)[:, None] * (1, 0.96, 0.88)
            image = Image.fromarray((np.asarray(image) * light).astype("u1"))
        return image.filter(ImageFilter.GaussianBlur(self.blur_px))

    def _camera(self, size):
        """Give the matrix from a photograph's pixels to the sheet's."""
        centring = np.array([[1, 0, -size[0] / 2], [0, 1, -size[1] / 2], [0, 0, 1]])
        tilting = np.array(
            [[1, 0, 0], [0, 1 / np.sqrt(1 - self.keystone**2), 0], [0, self.keystone / size[1], 1]]
        )
        return np.linalg.inv(centring) @ tilting @ centring

    def save(self, folder, name="sheet.jpg", corners=True):
        path = folder / name
        self.image.save(path, quality=88)
        rows = [f"#CRS: {CRS}", "x,y,col,row"]
        for pixel, (lon, lat) in self._corners():
            column, row, scale = np.linalg.solve(self._camera(self.image.size), (*pixel, 1))
            rows.append(f"{lon},{lat},{column / scale},{row / scale}")
        if corners:
            path.with_suffix(".points").write_text("\n".join(rows) + "\n")
        return path

    def save_guide(self, path, offset_m=0, roughness=0.02):
        """Posts 30 seconds apart, each off by a share of the relief."""
        transform = Affine(1 / 120, 0, WEST - 2.5 / 120, 0, -1 / 120, NORTH + 2.5 / 120)
        heights_m = self.height(*transform @ tuple(np.indices((20, 20))[::-1] + 0.5))
        errors_m = np.random.default_rng(1).normal(
            offset_m, roughness * np.ptp(heights_m), (20, 20)
        )
        with rasterio.open(path, "w", "GTiff", 20, 20, 1, CRS, transform, "float32") as file:
            file.write(heights_m + errors_m * (heights_m > 0), 1)
        return path

    def sampled(self, dem):
        """Give a DEM's heights at points all over the map, and the true ones."""
        shares = np.indices((50, 50)).reshape(2, -1) / 49 * 0.96 + 0.02
        lon, lat = WEST + shares[0] * SIDE_DEG, NORTH - shares[1] * SIDE_DEG
        with rasterio.open(dem) as file:
            x, y = pyproj.Transformer.from_crs(CRS, file.crs, always_xy=True).transform(lon, lat)
            columns, rows = np.subtract(~file.transform @ (x, y), 0.5)
            found = ndimage.map_coordinates(file.read(1), [rows, columns], order=1, cval=np.nan)
        return found, self.height(lon, lat)


def _lettering(words, size):
    font = ImageFont.truetype(_FONT, size)
    image = Image.new("L", (round(font.getlength(words)) + size // 2, size))
    ImageDraw.Draw(image).text(np.divide(image.size, 2).tolist(), words, 255, font, "mm")
    return image


def _angle(degrees):
    minutes, seconds = divmod(round(abs(degrees) * 3600), 60)
    return f"{minutes // 60}°{minutes % 60:02}'" + (f'{seconds}"' if seconds else "")


# Styles unlike the real sheets at hand, for the benchmark.
STYLES = {
    "coast": Sheet(seed=1, lowest=-14, levels=45, towns=0.15),
    "military": Sheet(seed=2, ink=(235, 130, 50), grid_px=3, levels=45, has_lake=True, towns=0.1),
    "steppe": Sheet(seed=3, interval=5, lowest=30.3, levels=9, has_halves=True),
    "shaded": Sheet(seed=4, shading=0.7, levels=70, hills=4, blur_px=0.6, paper=(240, 225, 185)),
    "photograph": Sheet(seed=5, keystone=0.12, levels=40, blur_px=0.9),
    "one ink": Sheet(seed=6, is_one_ink=True, levels=40, towns=0.1, has_lake=True),
    "worn, unlabelled": Sheet(seed=7, wear=0.2, levels=40, hills=3, has_labels=False),
}
