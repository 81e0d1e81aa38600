"""One ink's printing plate, drawn with exact coverage by matplotlib's Agg renderer."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from terrain_io.support.arrays import Floats


class Plate:
    """A canvas for one ink. Places are (column, row) in the map's pixels, whatever the `zoom`."""

    def __init__(self, shape: tuple[int, ...], zoom: int = 1) -> None:
        rows, columns = shape[0] * zoom, shape[1] * zoom
        # At this resolution, a typographic point is one of the map's pixels.
        self._renderer = RendererAgg(columns, rows, 72 * zoom)
        self._pixels = np.asarray(self._renderer.buffer_rgba())
        self._pixels[:] = 255
        self._to_canvas = Affine2D().scale(zoom, -zoom).translate(0, rows)

    @property
    def cover(self) -> Floats:
        """The share of each pixel that is inked."""
        return np.asarray(1 - self._pixels[..., 0] / np.float32(255))

    def stroke(
        self, lines: Iterable[Floats], width_px: float, dashes: Sequence[float] = (), ink: float = 1
    ) -> None:
        """Draw lines. `dashes` are lengths on and off, in pixels. An `ink` of 0 erases."""
        self.draw(path_of(lines), width_px, dashes, ink, is_filled=False)

    def fill(self, outlines: Iterable[Floats], ink: float = 1) -> None:
        self.draw(path_of(outlines), 0, ink=ink)

    def draw(
        self,
        path: Path,
        width_px: float,
        dashes: Sequence[float] = (),
        ink: float = 1,
        *,
        is_filled: bool = True,
    ) -> None:
        shade = (1.0 - ink,) * 3
        pen = self._renderer.new_gc()
        pen.set_foreground(shade)
        pen.set_linewidth(width_px)
        pen.set_snap(False)
        if dashes:
            pen.set_dashes(0, list(dashes))
        self._renderer.draw_path(pen, path, self._to_canvas, shade if is_filled else None)


def path_of(lines: Iterable[Floats]) -> Path:
    listed = [line for line in lines if len(line) > 1]
    points = np.concatenate([np.empty((0, 2)), *listed])
    codes = np.full(len(points), Path.LINETO)
    codes[np.cumsum([0, *map(len, listed)])[:-1]] = Path.MOVETO
    path = Path(points, codes)
    path.should_simplify = False
    return path


def as_points(places: Sequence[complex] | np.ndarray) -> Floats:
    """Turn places written as column + row * 1j, which are easy to rotate, into pairs."""
    return np.stack([np.real(places), np.imag(places)], axis=-1)


def ring(radius_px: float, corners: int = 10) -> np.ndarray:
    """Make a closed regular polygon round the origin, as complex numbers."""
    return np.asarray(radius_px * np.exp(2j * np.pi * np.arange(corners + 1) / corners))
