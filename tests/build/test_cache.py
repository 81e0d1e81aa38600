"""Whatever befalls the cache, or a source during a build, the next build equals a clean one."""

import hashlib
import itertools
import json
import shutil

import numpy as np
import pytest

from pipelines.build import build
from pipelines.maintain import convert
from pipelines.runtime.ledger import Ledger
from pipelines.runtime.workers import Workers
from terrain_io.support.errors import ChangedError
from tests.findings import only
from tests.handscaled.sheets import write_sheets
from tests.makers import build_database, data_files, hills, write_dted, write_geotiff, write_recipe

ALONE = Workers(1)


def alter_digits(data):
    """Leave JSON as JSON, and an array's header whole."""
    middle = len(data) // 2
    return data[:middle] + data[middle:].translate(bytes.maketrans(b"12\x43", b"21\x44"))


DAMAGE = {
    "emptied": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: data[: len(data) // 2].ljust(len(data), b"\0"),
    "altered": alter_digits,
}


def published(folder):
    return data_files(folder) | {"terrain.json": (folder / "terrain.json").read_bytes()}


def outline(west, south):
    ring = [[west, south], [west + 0.3, south], [west, south + 0.3], [west, south]]
    return json.dumps({"type": "Polygon", "coordinates": [ring]})


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A built recipe that has cached sheets, chunks of a raster and a survey."""
    folder = tmp_path_factory.mktemp("cached")
    write_sheets(folder / "sheets", "41H-13")
    posts = np.random.default_rng(0).integers(0, 900, (520, 520)).astype("i2")
    write_geotiff(folder / "fine.tif", posts, "EPSG:32618", 450_000, 5_030_000, 20)
    build_database(folder, "fine.tif", {"kind": "nsline", "path": "sheets"})
    return folder


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("pattern", ["cache/*", "ledger.json", "receipts/*"])
def test_damaged_state_is_made_again(project, tmp_path, pattern, damage):
    copy = shutil.copytree(project, tmp_path / "copy")
    build(copy / "recipe.toml", workers=ALONE)
    cached = {path.name: path.read_bytes() for path in copy.glob("db/.terrain/cache/*")}
    assert {name.partition(".")[2] for name in cached} >= {"chunk.npy", "heights"}
    for path in list(copy.glob(f"db/.terrain/{pattern}")):
        path.write_bytes(DAMAGE[damage](path.read_bytes()))
    if pattern != "receipts/*":
        for name in data_files(copy / "db"):
            (copy / "db" / name).unlink()
    build(copy / "recipe.toml", workers=ALONE)
    assert published(copy / "db") == published(project / "db")
    assert {path.name: path.read_bytes() for path in copy.glob("db/.terrain/cache/*")} == cached


@pytest.mark.parametrize("full", [False, True])
def test_only_its_own_files_are_deleted(recipe, tmp_path, full):
    theirs = [tmp_path / "disk" / name for name in ("notes.txt", "maps/a.tif", "remote/b.txt")]
    unused = tmp_path / "disk" / f"{'a' * 32}.heights"
    for path in [*theirs, unused]:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    (tmp_path / "db/.terrain").mkdir(parents=True)
    (tmp_path / "db/.terrain/cache").symlink_to(tmp_path / "disk")
    build(recipe, workers=ALONE, full=full)
    assert all(path.exists() for path in theirs) and not unused.exists()


def changing_source(folder, kind):
    """Write a source. Give its keys, one of its files, and other bytes that the file may have."""
    if kind == "nsline":
        write_sheets(folder / "sheets", "41H-13")
        path = folder / "sheets/41H-13"
        return {"kind": kind, "path": "sheets"}, path, path.read_bytes().replace(b"\n15", b"\n16")
    if kind == "fill":
        (path := folder / "lake.geojson").write_text(outline(-76, 45))
        keys = {"kind": kind, "polygon": path.name, "elevation_m": 60}
        return keys, path, outline(-75.8, 45).encode()
    other = write_dted(folder / "other", -76, 45, lambda lon, lat: hills(lon, lat) + 50)
    path = write_dted(folder / "dted", -76, 45)
    if kind == "raster":
        return {"path": "dted"}, path, other.read_bytes()
    for name in ("dted", "other"):
        convert(folder / name, folder / f"{name}-db", "imw", workers=ALONE)
    other_bytes = (folder / "other-db/NL18").read_bytes()
    return {"kind": kind, "path": "dted-db"}, folder / "dted-db/NL18", other_bytes


@pytest.mark.parametrize("kind", ["nsline", "raster", "database", "fill"])
def test_a_source_that_changes_at_any_step_is_not_remembered(tmp_path, kind):
    source, path, other = changing_source(tmp_path, kind)
    recipe, original = write_recipe(tmp_path, source), path.read_bytes()
    build(recipe, workers=ALONE)
    clean, refusals = published(tmp_path / "db"), 0
    for moment in itertools.count(1):
        shutil.rmtree(tmp_path / "db")
        steps = itertools.count()

        def step(name, work, moment=moment, steps=steps):
            if next(steps) == moment:
                path.write_bytes(other)
            try:
                return work()
            finally:
                if name == "VERIFY" and path.read_bytes() == other:
                    path.write_bytes(original)

        try:
            build(recipe, workers=ALONE, step=step)
        except ChangedError as error:
            assert only(error, "changed-input").path == str(path)
            assert not (tmp_path / "db/terrain.json").exists()
            refusals += 1
        path.write_bytes(original)
        build(recipe, workers=ALONE)
        assert published(tmp_path / "db") == clean
        if next(steps) <= moment:
            break
    assert refusals >= 3


def test_work_from_a_changed_source_is_not_resumed_after_a_kill(tmp_path):
    source, path, other = changing_source(tmp_path, "raster")
    recipe, original = write_recipe(tmp_path, source), path.read_bytes()

    def step(name, work):
        if name.startswith("OUTDATA"):
            path.write_bytes(other)
        if name == "VERIFY":
            raise KeyboardInterrupt
        return work()

    with pytest.raises(KeyboardInterrupt):
        build(recipe, workers=ALONE, step=step)
    path.write_bytes(original)
    assert build(recipe, workers=ALONE).resumed == []
    assert data_files(tmp_path / "db") == data_files(build_database(tmp_path / "clean", path))


def test_only_inputs_are_given_a_sha256_unasked(tmp_path):
    source, output = tmp_path / "source", tmp_path / "output"
    source.write_bytes(b"abc")
    output.write_bytes(b"abc")
    ledger = Ledger(with_sha256=True)
    assert ledger.digest_output(output) == ledger.digest(str(source))
    assert ledger.stamp(str(output)).sha256 == ""
    expected = hashlib.sha256(b"abc").hexdigest()
    assert ledger.stamp(str(source)).sha256 == ledger.sha256(str(output)) == expected
