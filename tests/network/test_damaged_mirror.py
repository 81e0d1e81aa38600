"""A damaged copy of a remote file is fetched again."""

import pytest

from pipelines.build import build
from pipelines.runtime.workers import Workers
from tests.build.test_cache import DAMAGE
from tests.makers import build_database, data_files, write_dted, write_recipe
from tests.network.test_range_builds import noise, write_cog


@pytest.mark.parametrize("damage", ["zeroed", "altered"])
def test_each_file_of_the_mirror_is_checked(site, tmp_path, damage):
    write_cog(site.folder / "dem.tif", noise(300))
    write_dted(site.folder, -82, 45)
    db = build_database(tmp_path, f"{site.url}/dem.tif", f"{site.url}/w082/n45.dt0")
    clean = data_files(db)
    for pattern in ["*.dt0", "*.tif", "*.bin", "*.xml", "*.npz", "notes/*", "url.txt"]:
        paths = list((db / ".terrain/cache/remote").rglob(pattern))
        assert paths
        for path in paths:
            path.write_bytes(DAMAGE[damage](path.read_bytes()))
        (db / ".terrain/ledger.json").unlink()
        for name in clean:
            (db / name).unlink()
        build(tmp_path / "recipe.toml", workers=Workers(1))
        assert data_files(db) == clean


def test_a_damaged_part_of_a_download_is_not_resumed(site, tmp_path):
    cell = write_dted(site.folder, -82, 45, shape=(601, 601))
    recipe = write_recipe(tmp_path, f"{site.url}/w082/n45.dt0", name="remote.toml")
    site.cut_after_bytes = 300_000
    site.intercept = lambda handler: site.sent_bytes and (503, {}, b"")
    with pytest.raises(OSError, match="transfer failed"):
        build(recipe, workers=Workers(1))
    partial = max(
        tmp_path.glob("db/.terrain/cache/remote/*/notes/*"), key=lambda p: p.stat().st_size
    )
    assert partial.stat().st_size > 100_000
    partial.write_bytes(DAMAGE["zeroed"](partial.read_bytes()))
    site.cut_after_bytes = site.intercept = None
    build(recipe, workers=Workers(1))
    assert data_files(tmp_path / "db") == data_files(build_database(tmp_path / "local", cell))
