import pytest

from tests.makers import write_dted, write_recipe


@pytest.fixture
def recipe(tmp_path):
    """Three cells, each alone in its file: NL17, NL18 and NL19."""
    for west in (-82, -76, -70):
        write_dted(tmp_path / "dted", west, 45)
    return write_recipe(tmp_path, "dted")
