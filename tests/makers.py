"""Small sources and recipes for tests. The DTED writer follows the standard, not our reader."""

import json
import struct
from pathlib import Path

import numpy as np
import rasterio
from affine import Affine

from pipelines.build.run import build
from pipelines.runtime.workers import Workers


def hills(lon, lat):
    """Smooth made-up ground, 100 to 900 m, with no two neighbouring pages alike."""
    return (
        500
        + 250 * np.sin(lon * 11 + lat * 3) * np.cos(lat * 13)
        + 150 * np.sin(lon * 37 - lat * 29)
    )


def dted_bytes(west, south, posts, *, datum="WGS84", partial="00", complement=False):
    """`posts[row, column]`, southern row first; -32767 is a void."""
    rows, columns = posts.shape
    lon = f"{abs(west):03d}0000{'W' if west < 0 else 'E'}"
    lat = f"{abs(south):03d}0000{'S' if south < 0 else 'N'}"
    lon_step, lat_step = 36000 // (columns - 1), 36000 // (rows - 1)
    uhl = f"UHL1{lon}{lat}{lon_step:04d}{lat_step:04d}NA  U{'':14}{columns:04d}{rows:04d}0".ljust(
        80
    )
    dsi = "DSIU".ljust(59) + "DTED0".ljust(82) + f"MSL{datum}".ljust(44)
    dsi += f"{lat[1:7]}.0{lat[7]}{lon[:7]}.0{lon[7]}".ljust(88)
    dsi += f"{lat_step:04d}{lon_step:04d}{rows:04d}{columns:04d}{partial}"
    data = (uhl + dsi.ljust(648) + "ACC".ljust(2700)).encode()
    for column, heights in enumerate(posts.astype(int).T):
        words = heights & 0xFFFF if complement else np.where(heights < 0, 0x8000 - heights, heights)
        record = struct.pack(">IHH", 0xAA << 24 | column, column, 0) + words.astype(">u2").tobytes()
        data += record + struct.pack(">I", sum(record))
    return data


def cell_posts(west, south, ground=hills, shape=(121, 121)):
    lon, lat = np.meshgrid(
        np.linspace(west, west + 1, shape[1]), np.linspace(south, south + 1, shape[0])
    )
    return np.round(ground(lon, lat) + 0 * lon)


def write_dted(folder, west, south, ground=hills, shape=(121, 121), **options):
    """Write folder/w076/n45.dt0 from `ground(lon, lat)`."""
    path = (
        Path(folder)
        / f"{'we'[west >= 0]}{abs(west):03d}"
        / f"{'sn'[south >= 0]}{abs(south):02d}.dt0"
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(dted_bytes(west, south, cell_posts(west, south, ground, shape), **options))
    return path


def write_geotiff(path, bands, crs, west, north, step, **profile):
    """`bands` is one array or several, northern row first; (west, north) is the outer corner."""
    bands = np.array(bands, ndmin=3)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    transform = Affine(step, 0, west, 0, -step, north)
    count, rows, columns = bands.shape
    with rasterio.open(
        path, "w", "GTiff", columns, rows, count, crs, transform, bands.dtype, **profile
    ) as file:
        file.write(bands)
    return Path(path)


def write_recipe(folder, *sources, name="recipe.toml", **settings):
    """Each source is a dict of keys, or just a raster's path."""

    def lines(table):
        return [f"{key} = {json.dumps(value, default=str)}" for key, value in table.items()]

    text = lines(settings)
    for source in sources:
        table = source if isinstance(source, dict) else {"path": source}
        text += ["", "[[source]]", *lines({"kind": "raster", **table})]
    Path(folder).mkdir(parents=True, exist_ok=True)
    (Path(folder) / name).write_text("\n".join(text) + "\n")
    return Path(folder) / name


def build_database(folder, *sources, **settings):
    """Build in one process, and return the data base's folder."""
    return Path(build(write_recipe(folder, *sources, **settings), workers=Workers(1)).output)


def data_files(folder):
    """The bytes of a data base's data files and indexes, by name."""
    paths = sorted(Path(folder).iterdir())
    return {
        p.name: p.read_bytes() for p in paths if p.is_file() and not p.name.startswith("terrain")
    }
