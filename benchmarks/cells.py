"""DTED cells for the benchmarks, made from real terrain and placed where a job needs them."""

from itertools import cycle
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.harness import reference
from tests.makers import dted_bytes

_UHL_ORIGIN, _DSI_ORIGIN = slice(4, 20), slice(265, 284)


def srtm_cells(folder: Path, level: int, count: int) -> Path:
    """`count` cells south of 50 N, from the SRTM tiles: as they are for level 1, tripled for 2."""
    tiles = sorted(reference("data/srtm").glob("N4*.hgt"))
    templates = []
    for tile in tiles:
        posts = np.fromfile(tile, ">i2").reshape(1201, 1201)[::-1].astype(np.int16)
        posts[posts == -32768] = -32767
        if level == 2:
            posts = ndimage.zoom(posts, 3601 / 1201, order=0)
        templates.append(dted_bytes(0, 0, posts))
    columns = 6 if count <= 24 else 24
    places = [(-72 - columns + n % columns, 47 - n // columns) for n in range(count)]
    for (west, south), template in zip(places, cycle(templates)):
        write_moved(folder, template, west, south, level)
    return folder


def tenfold_canada(folder: Path) -> Path:
    """Ten copies of Canada's cells: four round each hemisphere, and two nearer the equator."""
    for path in sorted(reference("data/dted/canada").glob("*/*.dt0")):
        west, south = -int(path.parent.name[1:]), int(path.stem[1:])
        places = [(west + 90 * turn, row) for turn in range(4) for row in (south, -1 - south)]
        if south < 82:
            places += [(west, south - 41), (west + 180, south - 41)]
        data = path.read_bytes()
        for lon, lat in places:
            write_moved(folder, data, (lon + 180) % 360 - 180, lat, 0)
    return folder


def write_moved(folder: Path, template: bytes, west: int, south: int, level: int) -> None:
    lon = f"{abs(west):03d}0000{'W' if west < 0 else 'E'}"
    lat = f"{abs(south):03d}0000{'S' if south < 0 else 'N'}"
    data = bytearray(template)
    data[_UHL_ORIGIN] = f"{lon}{lat}".encode()
    data[_DSI_ORIGIN] = f"{lat[1:7]}.0{lat[7]}{lon[:7]}.0{lon[7]}".encode()
    path = folder / f"{lon[7]}{lon[:3]}/{lat[7]}{lat[1:3]}.dt{level}".lower()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
