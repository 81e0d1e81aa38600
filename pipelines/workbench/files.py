"""Results as bytes, to be sent rather than saved."""

import io
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from terrain_io.support.arrays import Codes

TILE_PX = 256


def png_of(picture: Image.Image | Codes) -> bytes:
    image = picture if isinstance(picture, Image.Image) else Image.fromarray(picture)
    buffer = io.BytesIO()
    image.save(buffer, "PNG", compress_level=1)
    return buffer.getvalue()


def written_by(write: Callable[[Path], object], suffix: str) -> bytes:
    """Return what a function that needs a path would have saved."""
    with TemporaryDirectory() as folder:
        path = Path(folder, f"result{suffix}")
        write(path)
        return path.read_bytes()
