import numpy as np
import pytest
from affine import Affine

from pipelines.contours.scan.overshoot import limit_overshoot
from terrain_io.exchange.dem import Dem


def test_only_an_overshoot_near_a_blot_is_cut_back():
    rows, columns = np.indices((30, 30))
    heights_m = 10.0 * columns
    heights_m[5, 5] += 300
    heights_m[25, 25] += 300
    heights_m[5, 6] = np.nan
    crossed = (rows % 5 != 0) | (columns % 5 != 0)
    on_lines = np.column_stack([columns[crossed], rows[crossed]]) + 0.5
    dem = Dem(heights_m, Affine.identity(), "EPSG:26718")
    limit_overshoot(dem, on_lines, np.array([[6.0, 6.0]]), reach=4, slack_m=20)
    assert heights_m[[5, 25], [5, 25]] == pytest.approx([70, 550])
    assert np.isnan(heights_m[5, 6])
