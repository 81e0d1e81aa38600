"""Encode results as bytes, so that they can be sent to a browser instead of saved."""

import io
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from terrain_io.support.arrays import Codes

TILE_PX = 256


def encode_png(picture: Image.Image | Codes) -> bytes:
    """Encode an image as PNG, favouring speed over size."""
    image = picture if isinstance(picture, Image.Image) else Image.fromarray(picture)
    buffer = io.BytesIO()
    image.save(buffer, "PNG", compress_level=1)
    return buffer.getvalue()


def bytes_written_by(write: Callable[[Path], object], suffix: str) -> bytes:
    """Call a function that writes to a path, and return the bytes that it wrote."""
    with TemporaryDirectory() as folder:
        path = Path(folder, f"result{suffix}")
        write(path)
        return path.read_bytes()
