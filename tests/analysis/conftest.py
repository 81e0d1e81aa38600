import numpy as np
import pytest

from tests.makers import build_database, hills, write_dted, write_geotiff


@pytest.fixture(scope="session")
def four_files(tmp_path_factory):
    """47 to 49 N, 79 to 77 W: two zones by two bands, with a void round 48.6 N, 77.4 W."""

    def ground(lon, lat):
        return np.where(np.hypot(lon + 77.4, lat - 48.6) < 0.05, -32767, hills(lon, lat))

    folder = tmp_path_factory.mktemp("four_files")
    for west in (-79, -78):
        for south in (47, 48):
            write_dted(folder / "dted", west, south, ground)
    return build_database(folder, "dted")


@pytest.fixture(scope="session")
def shore(tmp_path_factory):
    """Zone 18 from 440 km east, 5,000 km north, 40 km square: sea, low trees, then a high town."""
    folder = tmp_path_factory.mktemp("shore")
    heights = np.tile(np.repeat([0, 40, 150], 27), (81, 1))
    codes = np.tile(np.repeat([6, 1, 7], 27), (81, 1))
    bands = np.array([heights, codes], np.int16)
    write_geotiff(folder / "shore.tif", bands, "EPSG:26718", 439_750, 5_040_250, 500)
    return build_database(folder, "shore.tif")
