"""Bad usage, damaged sources and existing outputs: a clear error, and nothing lost."""

import json
import shutil
from pathlib import Path

import fsspec
import numpy as np
import pytest
import rasterio

from pipelines import maintain
from terrain_io import TerrainError
from tests.convert.pages import NM_ROW, convert, nodes_of, tree_of, write_imw
from tests.findings import codes
from tests.makers import data_files, write_dted, write_geotiff

OUTPUTS = [
    *((to, "out") for to in ("imw", "zone", "geotiff", "cog", "netcdf", "zarr", "dted", "dte")),
    ("geotiff", "out.tif"),
    ("netcdf", "out.nc"),
    ("dte", "OUT.TDD"),
]


@pytest.fixture
def refused(terrain, tmp_path, monkeypatch):
    """Run a conversion that must fail, say why, and change nothing."""
    monkeypatch.chdir(tmp_path)

    def run(command, code, message):
        before, names = tree_of(tmp_path), set(tmp_path.rglob("*"))
        outcome = terrain("convert", *command.split(), "--workers", 1)
        assert (outcome.code, message in outcome.err) == (code, True), outcome.err
        assert (tree_of(tmp_path), set(tmp_path.rglob("*"))) == (before, names)

    return run


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("db out", "Pass --to"),
        ("db out.tif --to zarr", "is a name for geotiff, not for zarr"),
        ("db out --to geotiff --level 1", "--level does not apply"),
        ("db out --to geotiff --crs EPSG:3857", "--crs does not apply"),
        ("db out --to cog --to-crs EPSG:3857", "--to-crs does not apply"),
        ("db out --to netcdf --resolution 100", "--resolution does not apply"),
        ("db out --to imw --unit ft", "--unit does not apply"),
        ("db out --to imw --nodata 0", "--nodata does not apply"),
        ("db out --to imw --sampling max", "--sampling does not apply"),
        ("db out --to imw --sheet 31G-05", "--sheet does not apply"),
        ("db out --to imw --interval 50", "--interval does not apply"),
        ("db out --to imw --origin 1,2", "--origin does not apply"),
        ("db out --to dted --datum NAD27", "--datum does not apply"),
        ("db out --to dted --elevation-offset 5", "--elevation-offset does not apply"),
        ("db N45W076.hgt", "Name a folder, with --to hgt"),
        ("db out --to hgt --level 1", "--level does not apply"),
        ("db out --to dted --level 2", "--level is 0 or 1"),
        ("db out --to imw --elevation-offset 99999", "--elevation-offset is within"),
        ("db out.tif --to-crs nonsense", "is not a coordinate system"),
        ("db out.tif --resolution nan", "--resolution is from"),
        ("db out.tif --resolution 0.1", "past the limit"),
        ("db OUT.TDD --to-crs EPSG:4326", "needs a CRS in metres"),
        ("db memory://bucket/OUT.TDD", "a DTE set is three files"),
        ("db db --to zone --overwrite", "is both the source and the output"),
        ("db/NL18 db --to imw --overwrite", "is both the source and the output"),
    ],
)
def test_bad_usage(db, refused, command, message):
    refused(command, 2, message)


@pytest.mark.parametrize(("to", "name"), OUTPUTS)
def test_an_output_needs_overwrite_and_never_replaces_its_source(db, tmp_path, refused, to, name):
    convert(db, tmp_path / name, to)
    refused(f"db {name} --to {to}", 1, "--overwrite")
    refused(f"{name} {name} --to {to} --overwrite", 2, "source and")
    before = tree_of(tmp_path)
    convert(db, tmp_path / name, to, overwrite=True)
    assert tree_of(tmp_path) == before


@pytest.mark.parametrize("output", ["db@1 --to imw", "db@2026-03-31 --to cog", "db@7/a.tif"])
def test_an_output_may_not_hide_a_release(db, refused, output):
    refused(f"db {output}", 2, "names a release")


@pytest.mark.parametrize("name", ["db@old", "db@1.tif", "other@1"])
def test_a_name_that_hides_no_release_is_allowed(db, tmp_path, name):
    assert convert(db, tmp_path / name, "geotiff").files
    assert (tmp_path / name).exists()


def test_an_output_through_a_link_is_still_the_source(db, tmp_path, refused):
    (tmp_path / "link").symlink_to(db)
    refused("db link --to imw-pre1992 --overwrite", 2, "is both the source and the output")


def test_tiles_and_a_data_base_may_share_a_folder(db):
    before = data_files(db)
    convert(db, db, "geotiff")
    assert {name: data_files(db)[name] for name in before} == before


def test_a_new_zarr_store_leaves_no_old_chunk_and_spares_other_files(db, two_zones, tmp_path):
    store = tmp_path / "a.zarr"
    convert(two_zones, store)
    (store / "zone17/notes.txt").write_text("mine")
    convert(db, store, overwrite=True)
    convert(db, tmp_path / "b.zarr")
    assert tree_of(store) == tree_of(tmp_path / "b.zarr") | {"zone17/notes.txt": b"mine"}


def test_older_tiles_are_left_with_a_warning(db, two_zones, tmp_path):
    convert(two_zones, tmp_path / "tiles", "geotiff")
    (warning,) = convert(db, tmp_path / "tiles", "geotiff", overwrite=True).findings
    assert warning.code == "leftover-file" and warning.path.endswith("NL17.tif")


@pytest.mark.parametrize(
    ("to", "name", "victim"),
    [
        ("imw", "in", "in/NM18"),
        ("geotiff", "in", "in/NM18.tif"),
        ("netcdf", "in.nc", "in.nc"),
        ("zarr", "in.zarr", "in.zarr/elevation/0.0"),
        ("zarr", "in.zarr", "in.zarr/.zmetadata"),
        ("dte", "in", "in/NM18.COL"),
    ],
)
@pytest.mark.parametrize("kept", [0, 0.6])
def test_a_cut_source_is_named(db, tmp_path, refused, to, name, victim, kept):
    convert(db, tmp_path / name, to)
    data = (tmp_path / victim).read_bytes()
    (tmp_path / victim).write_bytes(data[: int(kept * len(data))])
    for output in ("out --to zone", "out --to cog"):
        refused(f"{name} {output}", 1, name if to == "zarr" else victim)


def test_a_lost_zarr_chunk_is_not_taken_for_voids(db, tmp_path, refused):
    convert(db, tmp_path / "in.zarr")
    (tmp_path / "in.zarr/elevation/0.0").unlink()
    refused("in.zarr out --to imw", 1, "lacks 1 of the chunks of elevation")


@pytest.mark.parametrize("key", ["shape", "chunks"])
def test_a_header_cannot_make_us_allocate_without_bound(db, tmp_path, refused, key):
    convert(db, tmp_path / "in.zarr")
    document = json.loads((tmp_path / "in.zarr/.zmetadata").read_text())
    for name in ("elevation", "surface", "x", "y"):
        array = document["metadata"][f"{name}/.zarray"]
        array[key] = [10**10] * len(array[key])
    (tmp_path / "in.zarr/.zmetadata").write_text(json.dumps(document))
    refused("in.zarr out --to imw", 1, "in.zarr: ")


@pytest.mark.parametrize(
    ("tag", "text", "message"),
    [("CRC_VERSION", "2", "Upgrade"), ("CRC_ELEVATION_OFFSET_M", "1e99", "not a whole number")],
)
def test_notes_that_we_cannot_follow(db, tmp_path, refused, tag, text, message):
    convert(db, tmp_path / "in.tif")
    with rasterio.open(tmp_path / "in.tif", "r+") as tile:
        tile.update_tags(**{tag: text})
    refused("in.tif out --to imw", 1, message)


def test_what_is_no_source_at_all(tmp_path, refused):
    (tmp_path / "notes.txt").write_text("hello")
    (tmp_path / "empty").mkdir()
    for name in ("notes.txt", "empty", "absent"):
        for output in ("out --to imw", "out --to dted", "out.tif"):
            refused(f"{name} {output}", 1, name)


def test_tiles_on_two_datums_are_refused(db, words, tmp_path, refused):
    convert(db, tmp_path / "in", "geotiff")
    convert(write_imw(tmp_path / "b", 17, NM_ROW, 40, words, datum="WGS84"), tmp_path / "in", "cog")
    refused("in out --to imw", 1, "NM17.tif: is on WGS84, but")


def test_damage_that_verify_finds_is_not_passed_on_in_silence(db, tmp_path):
    data = bytearray((db / "NL18").read_bytes())
    data[6144 + 70] ^= 1
    (db / "NL18").write_bytes(data)
    (warning,) = convert(db, tmp_path / "out", "zone").findings
    assert warning.code == "checksum" and warning.path.endswith("NL18")


def test_urls_both_ways(db, tmp_path):
    url = f"memory://{tmp_path.name}/tiles"
    assert convert(db, url, "geotiff").output == url
    convert(url, tmp_path / "back", "imw")
    convert(db, f"{url}/db", "imw")
    (warning,) = convert(f"{url}/db/NL18", tmp_path / "lone", "zone").findings
    assert warning.code == "no-manifest"
    fsspec.filesystem("memory").rm(url, recursive=True)
    assert data_files(tmp_path / "back") == data_files(db)


def test_steps_are_named_and_may_run_twice(db, tmp_path):
    names = []

    def step(name, work):
        names.append(name)
        work()
        return work()

    convert(db, tmp_path / "a.zarr", step=step)
    convert(tmp_path / "a.zarr", tmp_path / "back", "imw", step=step)
    assert names == ["CHECK", "CONVERT", "PUBLISH", "OUTDATA, REPLICATE", "VERIFY", "PUBLISH"]
    assert data_files(tmp_path / "back") == data_files(db)


def test_ns_lines_out_and_in(terrain, tmp_path):
    cell = write_dted(tmp_path / "dted", -76, 45, lambda lon, lat: 100 + 600 * (lat - 45))
    flags = ["--sheet", "31G-05", "--interval", 10, "--unit", "m", "--workers", 1, "--json"]
    outcome = terrain("convert", cell, tmp_path / "sheets", "--to", "nsline", *flags)
    assert json.loads(outcome.out)["files"] == ["31G-05"]
    convert(tmp_path / "sheets", tmp_path / "scaled", "imw", unit="m")
    convert(cell, tmp_path / "direct", "imw")
    scaled, direct = nodes_of(tmp_path / "scaled"), nodes_of(tmp_path / "direct")
    errors_m = [abs(height - direct[at]) for at, height in scaled.items() if at in direct]
    assert len(errors_m) > 4000
    assert max(errors_m) <= 10


@pytest.mark.parametrize("name", ["NM18.tif", "NM18.nc", "NM18.zarr", "NM18.TDD"])
def test_version_1_files_still_come_back(tmp_path, name):
    samples = shutil.copytree(Path(__file__).parents[1] / "samples/exports-v1", tmp_path / "v1")
    convert(samples / name, tmp_path / "back", "imw")
    mask = 0x1FFF if name.endswith("TDD") else 0xFFFF
    wanted = {
        (18, 850 + x, 31 * NM_ROW + y): 3 << 13 | 16 * y + x for y in range(32) for x in range(16)
    }
    assert nodes_of(tmp_path / "back") == {at: word & mask for at, word in wanted.items()}
    assert len((tmp_path / "back/NM18").read_bytes()) == 7 * 1024


@pytest.mark.parametrize(("output", "to"), [("a.zarr", "zarr"), ("tiles", "geotiff")])
def test_what_an_interrupted_conversion_left_is_no_source(tmp_path, monkeypatch, output, to):
    for name, metres in (("old", 100), ("new", 300)):
        posts = np.full((20, 40), metres, "i2")
        write_geotiff(tmp_path / f"{name}.tif", posts, "EPSG:4326", -78.2, 45.5, 0.01)
        maintain.convert(tmp_path / f"{name}.tif", tmp_path / name, "imw")
    maintain.convert(tmp_path / "old", tmp_path / output, to)

    def rename_in_zone_17_only(source, target):
        if "18" in str(target.relative_to(tmp_path)):
            raise KeyboardInterrupt
        source.replace(target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("pipelines.runtime.publish.rename", rename_in_zone_17_only)
        maintain.convert(tmp_path / "new", tmp_path / output, to, overwrite=True)
    with pytest.raises(TerrainError) as failure:
        maintain.convert(tmp_path / output, tmp_path / "back", "imw")
    assert codes(failure.value) == ["changed-input"]
