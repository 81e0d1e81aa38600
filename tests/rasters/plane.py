"""One tilted plane, written in many ways. Bilinear sampling gives a plane exactly."""

from contextlib import contextmanager

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from affine import Affine

from terrain_io import FormatError, open_terrain
from tests.findings import codes

CRS = "EPSG:26910"
WEST, NORTH, STEP, SIDE = 500_000, 5_454_000, 100, 40
X = WEST + STEP * (np.arange(SIDE) + 0.5)
Y = NORTH - STEP * (np.arange(SIDE) + 0.5)
TRANSFORM = Affine(STEP, 0, WEST, 0, -STEP, NORTH)
OLD_PRJ = (
    "Projection UTM\nZone 10\nDatum NAD83\nZunits {}\nUnits METERS\nSpheroid GRS80\nParameters\n"
)


def plane(x, y):
    return 500 + 0.1 * (x - 500_000) + 0.05 * (y - 5_450_000)


HEIGHTS = plane(X, Y[:, None])
PROBE = 502_530, 5_450_810
EXPECTED_M = plane(*PROBE)


def probe(path, at=PROBE, **options):
    """The height at a point, and the findings."""
    lon, lat = pyproj.Transformer.from_crs(CRS, 4269, always_xy=True).transform(*at)
    with open_terrain(path, **options) as terrain:
        return float(terrain.lookup(lat, lon).elevation_m), terrain.findings


@contextmanager
def refusal(code):
    with pytest.raises(FormatError) as refused:
        yield refused
    assert codes(refused.value) == [code]


def write(path, values=HEIGHTS, driver="GTiff", crs=CRS, transform=TRANSFORM, **settings):
    values = np.array(values, settings.pop("dtype", "float32"), ndmin=3)
    nodata, tags = settings.pop("nodata", None), settings.pop("tags", {})
    path.parent.mkdir(parents=True, exist_ok=True)
    count, rows, columns = values.shape
    with rasterio.open(
        path, "w", driver, columns, rows, count, crs, transform, values.dtype, nodata
    ) as file:
        file.write(values)
        file.update_tags(**tags)
        for name, value in settings.items():
            setattr(file, name, value)
    return path


def ascii_grid(path, values=HEIGHTS, header="", zunits="METERS"):
    rows = "\n".join(" ".join(map(str, row)) for row in values)
    top = f"ncols {SIDE}\nnrows {SIDE}\nxllcorner {WEST}\nyllcorner {NORTH - SIDE * STEP}\n"
    path.write_text(f"{top}cellsize {STEP}\n{header}{rows}\n")
    path.with_suffix(".prj").write_text(OLD_PRJ.format(zunits))
    return path


def dataset(values=HEIGHTS, name="elevation", **attributes):
    mapping = ((), 0, {"crs_wkt": pyproj.CRS(CRS).to_wkt(), "GeoTransform": "0 1 0 0 0 -1"})
    variable = ("y", "x"), np.array(values), {"grid_mapping": "crs", **attributes}
    return xr.Dataset({name: variable, "crs": mapping}, {"x": X, "y": Y})


def vrt(path, *members):
    """Members side by side, with nothing said of their units or voids."""
    sources = "".join(
        f'<SimpleSource><SourceFilename relativeToVRT="1">{member.name}</SourceFilename>'
        f'<SrcRect xOff="0" yOff="0" xSize="{SIDE}" ySize="{SIDE}"/>'
        f'<DstRect xOff="{SIDE * at}" yOff="0" xSize="{SIDE}" ySize="{SIDE}"/></SimpleSource>'
        for at, member in enumerate(members)
    )
    path.write_text(
        f'<VRTDataset rasterXSize="{SIDE * len(members)}" rasterYSize="{SIDE}"><SRS>{CRS}</SRS>'
        f"<GeoTransform>{WEST},{STEP},0,{NORTH},0,-{STEP}</GeoTransform>"
        f'<VRTRasterBand dataType="Float32" band="1">{sources}</VRTRasterBand></VRTDataset>'
    )
    return path


def xyz_text(row="{x} {y} {z}"):
    """A line for each post, with its number `n`, and its height as `z` or in feet as `ft`."""
    return "".join(
        row.format(n=j * SIDE + i, x=X[i], y=Y[j], z=z, ft=z / 0.3048) + "\n"
        for (j, i), z in np.ndenumerate(HEIGHTS)
    )
