"""Reading DTED cells, sound and damaged."""

import numpy as np
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st

from terrain_io import FormatError, TerrainError
from terrain_io.raster.door import open_raster
from tests.findings import codes
from tests.makers import cell_posts, dted_bytes

POSTS = cell_posts(-76, 45, shape=(121, 61)) - 300
POSTS[5, 7] = -32767
RECORD_BYTES = 8 + 2 * 121 + 4


def read(path):
    with open_raster(path) as raster:
        raster.check()
        whole = raster.read(slice(0, raster.grid.rows), slice(0, raster.grid.columns))
        return whole, raster


def saved(tmp_path, data, name="a.dt0"):
    (tmp_path / name).write_bytes(data)
    return tmp_path / name


def test_posts_and_their_places_agree_with_gdal(tmp_path):
    path = saved(tmp_path, dted_bytes(-76, 45, POSTS))
    posts, raster = read(path)
    with rasterio.open(path) as theirs:
        expected = theirs.read(1, masked=True).astype(float).filled(np.nan)[::-1]
        assert raster.grid.xy(np.array(60), np.array(120)) == pytest.approx(theirs.xy(0, 60))
    np.testing.assert_array_equal(posts, expected)
    assert np.nanmin(posts) < 0


@pytest.mark.parametrize("count", [30, 9000])  # Few and many posts are decoded in different ways.
def test_gathering_equals_reading(tmp_path, count):
    posts, raster = read(saved(tmp_path, dted_bytes(-76, 45, POSTS)))
    rows, columns = np.random.default_rng(3).integers(0, [[120], [60]], (2, count))
    expected = [posts[rows + j, columns + i] for j in (0, 1) for i in (0, 1)]
    np.testing.assert_array_equal(raster.gather(rows, columns, span=2), expected)


def test_twos_complement_is_repaired_with_a_warning(tmp_path):
    heights = np.where(POSTS == -1, -2, POSTS)  # In two's complement, -1 is a void.
    posts, raster = read(saved(tmp_path, dted_bytes(-76, 45, heights, complement=True)))
    np.testing.assert_array_equal(posts, np.where(heights == -32767, np.nan, heights))
    assert codes(raster) == ["repaired-sign"]


def test_tape_labels_and_swapped_origin_fields_are_understood(tmp_path):
    data = dted_bytes(-76, 45, POSTS)
    data = b"VOL1".ljust(80) + b"HDR1".ljust(80) + data[:4] + data[12:20] + data[4:12] + data[20:]
    posts, raster = read(saved(tmp_path, data, "nameless"))
    assert raster.grid.xy(0, 0) == (-76, 45)
    assert posts[100, 50] == POSTS[100, 50]


def test_only_a_partial_cell_may_lack_columns(tmp_path):
    def cut(partial):
        data = dted_bytes(-76, 45, POSTS, partial=partial)
        return saved(
            tmp_path, data[: 3428 + RECORD_BYTES] + data[3428 + 3 * RECORD_BYTES : -RECORD_BYTES]
        )

    posts, _ = read(cut("95"))
    assert np.flatnonzero(np.isnan(posts).all(axis=0)).tolist() == [1, 2, 60]
    assert posts[:, 3].tolist() == POSTS[:, 3].tolist()
    with pytest.raises(FormatError, match="cut short"):
        read(cut("00"))


def test_headers_that_disagree_on_the_place_are_refused(tmp_path):
    data = dted_bytes(-76, 45, POSTS).replace(b"0760000W", b"0770000W", 1)
    with pytest.raises(FormatError, match="-77 by its UHL"):
        read(saved(tmp_path, data))


@given(st.integers(3428, 3428 + 61 * RECORD_BYTES - 1), st.integers(1, 255))
def test_any_changed_data_byte_is_caught(tmp_path_factory, position, change):
    data = bytearray(dted_bytes(-76, 45, POSTS))
    data[position] ^= change
    with pytest.raises(
        FormatError, match=f"record {(position - 3428) // RECORD_BYTES + 1}|next DTED record"
    ):
        read(saved(tmp_path_factory.mktemp("dted"), data))


def test_a_garbled_header_is_refused_or_harmless(tmp_path):
    clean = dted_bytes(-76, 45, POSTS)
    expected, original = read(saved(tmp_path, clean))
    refused = 0
    for position in [*range(80), *range(220, 372)]:
        for byte in b"09\xff":
            try:
                posts, raster = read(
                    saved(tmp_path, clean[:position] + bytes([byte]) + clean[position + 1 :])
                )
            except TerrainError:
                refused += 1
                continue
            assert raster.grid == original.grid
            np.testing.assert_array_equal(posts, expected)
    assert refused > 100


@pytest.mark.parametrize("fields", [[80 + 285], [47], [47, 80 + 285]], ids=["DSI", "UHL", "both"])
def test_a_partial_cell_may_count_only_the_columns_that_it_has(tmp_path, fields):
    data = dted_bytes(-76, 45, POSTS, partial="33")
    head, records = bytearray(data[:3428]), data[3428 + 30 * RECORD_BYTES :][: 20 * RECORD_BYTES]
    for at in fields:
        head[at : at + 4] = b"0020"
    posts, raster = read(saved(tmp_path, head + records))
    np.testing.assert_array_equal(posts[:, 30:50], POSTS[:, 30:50])
    assert np.isnan(posts).all(axis=0).sum() == 41 and raster.grid.xy(30, 0) == (-75.5, 45)
    assert codes(raster) == ["partial-raster"]
    with pytest.raises(FormatError) as refused:
        read(saved(tmp_path, head + records[:-RECORD_BYTES]))
    assert codes(refused.value) == ["damaged-file"]
