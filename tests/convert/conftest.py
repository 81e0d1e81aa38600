import numpy as np
import pytest

from tests.convert.pages import NM_ROW, random_words, without_rim, write_imw
from tests.makers import build_database, write_dted


@pytest.fixture
def words():
    """Four rows of pages across the edge between NL18 and NM18, from page column 40."""
    return without_rim(random_words(np.random.default_rng(1), 4, 5, holes=0.15))


@pytest.fixture
def db(tmp_path, words):
    return write_imw(tmp_path / "db", 18, NM_ROW - 2, 40, words, elevation_offset_m=500)


def plane(lon, lat):
    """Whole metres at every post of level 0, and nearly linear in any projection."""
    return 1500 + 1200 * (lon + 78) + 120 * (lat - 45)


@pytest.fixture(scope="session")
def two_zones(tmp_path_factory):
    """`plane` from 79 to 77 W, across the meridian between zones 17 and 18. Read only."""
    folder = tmp_path_factory.mktemp("two-zones")
    for west in (-79, -78):
        write_dted(folder / "dted", west, 45, plane)
    return build_database(folder, "dted")
