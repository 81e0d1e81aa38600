"""Writing the demo's sources into one folder, with a recipe that names them all."""

from pathlib import Path
from tempfile import TemporaryDirectory

from pipelines.demo.parts import (
    add_contours,
    add_corrections,
    add_database,
    add_fill,
    add_landcover,
    add_rasters,
    add_scan,
    add_sheets,
)
from pipelines.runtime.publish import publishing, stage
from terrain_io.support.errors import StrPath
from terrain_io.support.writer import check_outputs

_PARTS = (
    add_database,
    add_rasters,
    add_landcover,
    add_fill,
    add_sheets,
    add_contours,
    add_scan,
    add_corrections,
)
_RECIPE_HEADER = """\
# A sample recipe. Build it with: terrain build recipe.toml
# Paths are relative to this file. A later source wins wherever it has a value.
output = "db"
layout = "imw"
datum = "NAD27"
"""


def write_demo(folder: StrPath, *, overwrite: bool = False) -> Path:
    """Write a sample source of every kind, and a recipe that builds them.

    The samples are made from two real grids, of the Strait of Georgia and of Jacksboro, Tennessee.
    Nothing is downloaded.

    Parameters
    ----------
    folder : str or path-like
        The folder to write in. It is made if it does not exist.
    overwrite : bool, default False
        Whether to replace files of the same names. Other files are never touched.

    Returns
    -------
    pathlib.Path
        The path of the recipe.

    Raises
    ------
    OutputError
        If one of the files exists and `overwrite` is false, or the folder cannot be written.

    Examples
    --------
    >>> recipe = write_demo("my-demo")
    >>> recipe.name, len(load_recipe(recipe).sources)
    ('recipe.toml', 8)
    """
    folder = Path(folder)
    check_outputs(folder / "recipe.toml", overwrite=overwrite)
    with TemporaryDirectory() as scratch:
        scratch_folder = Path(scratch)
        tables = [add(scratch_folder) for add in _PARTS]
        recipe = "\n".join([_RECIPE_HEADER, *tables])
        (scratch_folder / "recipe.toml").write_text(recipe, encoding="utf-8")
        files = filter(Path.is_file, sorted(scratch_folder.rglob("*")))
        names = [file.relative_to(scratch_folder).as_posix() for file in files]
        check_outputs(*(folder / name for name in names), overwrite=overwrite)
        with publishing(folder) as publication:
            for name in names:
                stage(publication.staging, name, (scratch_folder / name).read_bytes())
            publication.commit(names)
    return folder / "recipe.toml"
