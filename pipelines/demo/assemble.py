"""Putting the demo's parts into one folder, under one recipe."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from pipelines.demo import contours, database, fill, landcover, rasters, scan, sheets
from terrain_io.atomic import refuse_existing, replacing
from terrain_io.errors import StrPath

_PARTS = (database, rasters, landcover, fill, sheets, contours, scan)
_HEAD = """\
# A sample recipe. Build it with: terrain build recipe.toml
# Paths are relative to this file. A later source wins wherever it has a value.
output = "db"
layout = "imw"
datum = "NAD27"
"""


def write_demo(folder: StrPath, *, overwrite: bool = False) -> Path:
    """Write the sample sources and their recipe. Returns the recipe's path."""
    folder = Path(folder)
    refuse_existing(folder / "recipe.toml", overwrite)
    with TemporaryDirectory() as scratch:
        made = Path(scratch)
        tables = [part.write(made) for part in _PARTS]
        (made / "recipe.toml").write_text("\n".join([_HEAD, *tables]), encoding="utf-8")
        names = sorted(path.relative_to(made) for path in made.rglob("*") if path.is_file())
        for name in names:
            refuse_existing(folder / name, overwrite)
        for name in names:
            with replacing(folder / name) as temporary:
                shutil.copyfile(made / name, temporary)
    return folder / "recipe.toml"
