"""Small likenesses of the public data sets, laid out as their publishers do."""

import numpy as np
import pyproj
import rasterio
from affine import Affine

POSTS_PER_DEG = 120


def plane(lon, lat):
    return 300 + 100 * (lon % 10) + 50 * (lat % 10)


def write_cog(path, posts, crs, transform, blocksize=128, **profile):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows, columns = posts.shape
    profile |= {"blocksize": blocksize, "compress": "deflate", "level": 1}
    with rasterio.open(
        path, "w", "COG", columns, rows, 1, crs, transform, posts.dtype, **profile
    ) as file:
        file.write(posts, 1)
    return path


def copernicus_name(code, west, south):
    lat, lon = f"{'NS'[south < 0]}{abs(south):02d}", f"{'EW'[west < 0]}{abs(west):03d}"
    return f"Copernicus_DSM_COG_{code}_{lat}_00_{lon}_00_DEM"


def write_tile_list(path, code, corners):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes("".join(f"{copernicus_name(code, *c)}\r\n" for c in corners).encode())


def write_copernicus(folder, code, corners):
    """The first pixel's centre is on the whole degree; the east and south posts are left out."""
    step, along = 1 / POSTS_PER_DEG, np.arange(POSTS_PER_DEG) / POSTS_PER_DEG
    for west, south in corners:
        name = copernicus_name(code, west, south)
        posts = plane(*np.meshgrid(west + along, south + 1 - along)).astype(np.float32)
        transform = Affine(step, 0, west - step / 2, 0, -step, south + 1 + step / 2)
        write_cog(folder / name / f"{name}.tif", posts, "EPSG:4326", transform)
    write_tile_list(folder / "tileList.txt", code, corners)


def write_worldcover(folder, name, west, south, land_class):
    path = folder / f"v200/2021/map/ESA_WorldCover_10m_2021_v200_{name}_Map.tif"
    transform = Affine(3 / 900, 0, west, 0, -3 / 900, south + 3)
    write_cog(path, np.full((900, 900), land_class, np.uint8), "EPSG:4326", transform, nodata=0)


def write_canada(folder, side=1536, step_m=240):
    """Write MRDEM and the land cover round Ottawa: trees to the west of 75.75 W, then a lake."""
    to_lonlat = pyproj.Transformer.from_crs(3979, 4326, always_xy=True)
    x, y = to_lonlat.transform(-75.75, 45.5, direction="INVERSE")
    transform = Affine(step_m, 0, x - side * step_m / 2, 0, -step_m, y + side * step_m / 2)
    lon, lat = to_lonlat.transform(*(transform @ np.meshgrid(*[np.arange(side) + 0.5] * 2)))
    heights = plane(lon, lat).astype(np.float32)
    classes = np.where(lon < -75.75, 1, 18).astype(np.uint8)
    cover = folder / "store/land/landcover/landcover-2020-classification.tif"
    write_cog(cover, classes, "EPSG:3979", transform, nodata=0, resampling="nearest")
    dem = folder / "mrdem-30/mrdem-30-dtm.tif"
    return write_cog(dem, heights, "EPSG:3979", transform, nodata=-32767), cover
