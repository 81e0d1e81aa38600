"""A data base with a past, for the tests of the terrain's page."""

import numpy as np

from tests.makers import build_database, write_dted


def two_releases(folder):
    """Level ground at 100 m. Release 2 raises 45.5 N, 75.5 W by 30 m, and loses 45.5 N, 74.5 W."""

    def altered(lon, lat):
        is_raised = (abs(lon + 75.5) < 0.02) & (abs(lat - 45.5) < 0.02)
        is_lost = (abs(lon + 74.5) < 0.1) & (abs(lat - 45.5) < 0.1)
        return np.select([is_raised, is_lost], [130, -32767], 100)

    for ground in (lambda lon, lat: 100, altered):
        for west in (-76, -75):
            write_dted(folder / "cells", west, 45, ground)
        database = build_database(folder, "cells")
    return database
