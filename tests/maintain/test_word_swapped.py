"""Files from before June 1992, in which every four bytes are reversed."""

import numpy as np
import pytest

from terrain_io import open_database
from tests.convert.pages import EMPTY, convert, random_words, without_rim
from tests.maintain.damage import as_pre1992, editing, ground, reindex, shuffle, verify, write


def sea(word):
    return without_rim(np.full((63, 46), word, np.uint16))


GROUNDS = {
    "land": ground(2, 3),
    "noise": without_rim(random_words(np.random.default_rng(0), 2, 3)),
    "sea": sea(6 << 13),
    "sea without codes": sea(0),
    "codes without heights": sea(3 << 13 | EMPTY),
}


def opened(folder):
    database = open_database(folder)
    return database.files[0].open()


@pytest.mark.parametrize("name", GROUNDS)
def test_both_orders_are_read_and_written(tmp_path, name):
    standard = (write(tmp_path / "new", GROUNDS[name], column=25) / "NL18").read_bytes()
    convert(tmp_path / "new", tmp_path / "old", "imw-pre1992")
    convert(tmp_path / "new", tmp_path / "canonical", "imw")
    canonical = (tmp_path / "canonical" / "NL18").read_bytes()
    assert (tmp_path / "old" / "NL18").read_bytes() == as_pre1992(canonical)
    expected = opened(tmp_path / "new").pages().words
    for data, layout in (
        (as_pre1992(standard), "imw-pre1992"),
        (standard[3::-1] + as_pre1992(standard)[4:], "imw-pre1992"),
        (bytes(4) + standard[4:], "imw"),
    ):
        (tmp_path / "new" / "NL18").write_bytes(data)
        assert opened(tmp_path / "new").layout == layout
        assert np.array_equal(opened(tmp_path / "new").pages().words, expected)
        assert verify(tmp_path / "new").ok


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("swapped", [False, True])
def test_the_order_is_found_with_no_name_and_an_index_of_noise(tmp_path, seed, swapped):
    path = write(tmp_path, ground(4, 6)) / "NL18"
    sound = path.read_bytes()
    numbers = shuffle(path)
    with editing(path) as (index, _):
        index[:] = np.random.default_rng(seed).integers(0, 2**16, 3072)
    if swapped:
        path.write_bytes(as_pre1992(path.read_bytes()))
    reindex(tmp_path, recover=True, anchors=[f"{numbers[0]}=18 425 4913.5"])
    assert path.read_bytes() == (as_pre1992(sound) if swapped else sound)
