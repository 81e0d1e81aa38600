import pytest

from tests.handscaled.sheets import build_sheets, write_sheets


@pytest.fixture(scope="session")
def clean_bytes(tmp_path_factory):
    """The data file that a cleanly typed 41I-04, with 200 ft contours, builds."""
    folder = tmp_path_factory.mktemp("clean")
    write_sheets(folder / "sheets", "41I-04", interval=200)
    build_sheets(folder)
    return (folder / "db/NL17").read_bytes()
