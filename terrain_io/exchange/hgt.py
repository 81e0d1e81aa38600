"""Writing SRTM's .hgt tiles: bare big-endian heights at 3 arc seconds, placed by their names."""

from terrain_io.support.arrays import Ints

STEPS_PER_DEGREE = 1200
VOID_M = -32768


def hgt_name(west: int, south: int) -> str:
    """Name a tile by its south-west corner in degrees, as in N45W076.hgt."""
    north_south = "S" if south < 0 else "N"
    east_west = "W" if west < 0 else "E"
    return f"{north_south}{abs(south):02d}{east_west}{abs(west):03d}.hgt"


def encode_hgt(heights_m: Ints) -> bytes:
    """Encode a tile from `heights_m[row, column]`: northern row first, VOID_M where unknown."""
    return heights_m.astype(">i2").tobytes()
