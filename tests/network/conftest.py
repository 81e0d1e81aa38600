import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import pytest

from pipelines.runtime.network import transfers
from tests.network.other_process import run_terrain
from tests.network.server import serving


@pytest.fixture(autouse=True)
def no_proxy_and_quick_retries(monkeypatch):
    monkeypatch.setattr(transfers, "RETRY_PAUSES_S", (0.001, 0.001, 0.001))
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.fixture
def site(tmp_path):
    with serving(tmp_path / "www") as site:
        yield site


@pytest.fixture(scope="module")
def terrain_apart():
    """Run `terrain` in another process, with the test's environment."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:

        def run(*arguments):
            return pool.submit(run_terrain, list(map(str, arguments)), dict(os.environ)).result()

        yield run
