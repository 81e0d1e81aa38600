import os

import pytest

from pipelines.runtime.network import transfers
from tests.network.server import serving


@pytest.fixture(autouse=True)
def direct_and_impatient(monkeypatch):
    monkeypatch.setattr(transfers, "RETRY_PAUSES_S", (0.001, 0.001, 0.001))
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.fixture
def site(tmp_path):
    with serving(tmp_path / "www") as site:
        yield site
