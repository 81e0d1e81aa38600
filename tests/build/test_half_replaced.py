"""No reader takes the files of an interrupted conversion for sound ones."""

import pytest

from pipelines.build import build
from pipelines.handscaled import check_sheets
from pipelines.maintain import convert
from pipelines.runtime import publish
from pipelines.runtime.workers import Workers
from terrain_io import open_terrain
from terrain_io.support.errors import ChangedError, TerrainError
from tests.findings import codes
from tests.makers import build_database, hills, write_dted, write_recipe

ALONE = Workers(1)
A_FILE = {
    "geotiff": "*.tif",
    "netcdf": "*.nc",
    "dted": "*/*.dt?",
    "hgt": "*.hgt",
    "dte": "*.TDD",
    "nsline": "31*",
    "zarr": "../tiles",
}


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    for west in (-79, -78):
        write_dted(folder / "dted", west, 45, hills)
    return build_database(folder, "dted", area=[-78.6, 45.2, -77.4, 45.55])


def interrupted(database, folder, form, monkeypatch):
    real = publish.rename

    def rename_once(source, target):
        real(source, target)
        if next(folder.glob(A_FILE[form]), None):
            raise KeyboardInterrupt

    options = {"sheets": ["31F-05", "31E-08"]} if form == "nsline" else {}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(publish, "rename", rename_once)
        convert(database, folder, form, workers=ALONE, **options)
    return next(folder.glob(A_FILE[form]))


@pytest.mark.parametrize("form", A_FILE)
def test_every_reader_honours_the_journal(database, tmp_path, monkeypatch, form):
    file = interrupted(database, tmp_path / "tiles", form, monkeypatch)
    (tmp_path / "link").symlink_to(tmp_path / "tiles")
    linked = tmp_path / "link" / file.relative_to(tmp_path / "tiles")
    kind = "nsline" if form == "nsline" else "raster"
    for path in (tmp_path / "tiles", file, linked):
        readers = [lambda path=path: convert(path, tmp_path / "db", "imw", workers=ALONE)]
        if form != "dte":
            recipe = write_recipe(tmp_path, {"kind": kind, "path": path})
            readers.append(lambda recipe=recipe: build(recipe, workers=ALONE))
        if form == "nsline":
            readers.append(lambda path=path: check_sheets(path))
        elif form != "dte" and path.name != "tiles":
            readers.append(lambda path=path: open_terrain(path))
        for read in readers:
            with pytest.raises(TerrainError) as refusal:
                read()
            assert set(codes(refusal.value)) == {"changed-input"}


def test_a_vrt_does_not_hide_it(database, tmp_path, monkeypatch):
    import rasterio.shutil

    tile = interrupted(database, tmp_path / "tiles", "geotiff", monkeypatch)
    rasterio.shutil.copy(tile, tmp_path / "all.vrt", driver="VRT")
    with pytest.raises(ChangedError):
        open_terrain(tmp_path / "all.vrt").lookup(45.3, -78.3)
