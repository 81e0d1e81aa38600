import pytest

from pipelines.mosaic import vertical


@pytest.fixture(autouse=True)
def public_grids(tmp_path, monkeypatch):
    """An empty folder stands for PROJ's public site, and another for PROJ's own folders."""
    for name in ("public", "proj"):
        (tmp_path / name).mkdir()
    monkeypatch.setattr(vertical, "PUBLIC_GRIDS", (tmp_path / "public").as_uri())
    monkeypatch.setattr(vertical, "_proj_folders", lambda: [tmp_path / "proj"])
    return tmp_path / "public"
