"""A small project whose cells can be changed, and copies of what it publishes."""

import json
import shutil
from pathlib import Path

from pipelines.build import build
from pipelines.runtime.workers import Workers
from tests.makers import data_files, hills, write_dted, write_recipe

ALONE = Workers(1)
PLACE = 45.5, -75.5  # This lies in the cell at 76 W, and so in NL18.


class Project:
    def __init__(self, folder, wests=(-82, -76), **settings):
        self.folder, self.db, self.settings = Path(folder), Path(folder) / "db", settings
        for west in wests:
            self.raise_cell(west, 0)

    def raise_cell(self, west, rise_m):
        return write_dted(self.folder / "dted", west, 45, lambda *at: hills(*at) + rise_m, (31, 31))

    def build(self, accept=False, **settings):
        self.settings |= settings
        recipe = write_recipe(self.folder, "dted", **self.settings)
        return build(recipe, workers=ALONE, accept=accept)


def published(folder):
    """The bytes of the data files, the exports and terrain.json."""
    exports = {p.relative_to(folder).as_posix(): p for p in folder.glob("exports/**/*.*")}
    others = exports | {"terrain.json": folder / "terrain.json"}
    return data_files(folder) | {name: path.read_bytes() for name, path in others.items()}


def bare_copy(folder, target):
    shutil.rmtree(target, ignore_errors=True)
    target.mkdir()
    for name in [*data_files(folder), "terrain.json"]:
        shutil.copy(folder / name, target)
    return target


def redate(db, number, time):
    path = db / f"history/releases/{number}/release.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"time": time}))
