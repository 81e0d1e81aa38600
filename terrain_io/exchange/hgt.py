"""SRTM's .hgt tiles at 3 arc seconds: bare big-endian heights, placed by the file's name."""

from terrain_io.support.arrays import Ints

STEPS_PER_DEGREE = 1200
VOID_M = -32768


def hgt_name(west: int, south: int) -> str:
    return f"{'SN'[south >= 0]}{abs(south):02d}{'WE'[west >= 0]}{abs(west):03d}.hgt"


def encode_hgt(heights_m: Ints) -> bytes:
    """Encode a tile from `heights_m[row, column]`: northern row first, VOID_M where unknown."""
    return heights_m.astype(">i2").tobytes()
