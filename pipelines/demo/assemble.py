"""Putting the demo's parts into one folder, under one recipe."""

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
_HEAD = """\
# A sample recipe. Build it with: terrain build recipe.toml
# Paths are relative to this file. A later source wins wherever it has a value.
output = "db"
layout = "imw"
datum = "NAD27"
"""


def write_demo(folder: StrPath, *, overwrite: bool = False) -> Path:
    """Write the sample sources and their recipe in `folder`. Returns the recipe's path."""
    folder = Path(folder)
    check_outputs(folder / "recipe.toml", overwrite=overwrite)
    with TemporaryDirectory() as scratch:
        made = Path(scratch)
        tables = [add(made) for add in _PARTS]
        (made / "recipe.toml").write_text("\n".join([_HEAD, *tables]), encoding="utf-8")
        names = sorted(path.relative_to(made) for path in made.rglob("*") if path.is_file())
        check_outputs(*(folder / name for name in names), overwrite=overwrite)
        with publishing(folder) as publication:
            for name in names:
                stage(publication.staging, name.as_posix(), (made / name).read_bytes())
            publication.commit(name.as_posix() for name in names)
    return folder / "recipe.toml"
