"""What docs/architecture.md promises, beyond the layers that import-linter holds."""

import ast
import sys
from collections import Counter
from pathlib import Path
from types import SimpleNamespace
from typing import Literal

import numpy as np

import pipelines
import terrain_io
from pipelines.build import build
from pipelines.convert.as_terrain import read_as_terrain
from pipelines.convert.formats import FORMATS, Format
from pipelines.convert.outputs import single_file
from pipelines.maintain import convert
from pipelines.sources.base import Patch
from pipelines.sources.kinds import KINDS
from pipelines.sources.options import SourceOptions
from terrain_io import Window, open_database

ROOT = Path(__file__).parents[1]
PLATEAU = Window(18, 900, 10_000, 910, 10_010)


def test_no_type_name_is_defined_twice():
    names = Counter()
    for package in ("terrain_io", "pipelines", "flows"):
        for path in (ROOT / package).rglob("*.py"):
            for node in ast.parse(path.read_text()).body:
                if isinstance(node, ast.ClassDef):
                    names[node.name] += 1
                elif isinstance(node, ast.AnnAssign) and "TypeAlias" in ast.dump(node.annotation):
                    names[node.target.id] += 1
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []


def test_packages_list_their_names_and_version():
    assert {"open_database", "Window"} <= set(dir(terrain_io))
    assert "verify" in dir(pipelines.maintain)
    assert pipelines.__version__ == terrain_io.__version__


class Plateau:
    files = ()

    def windows(self):
        return [PLATEAU]

    def within(self, window):
        return self

    def sample(self, window):
        heights_m = np.full(window.shape, np.nan)
        heights_m[PLATEAU.slices_in(window)] = 321
        return Patch(heights_m, None, np.full(window.shape, -1))


class PlateauOptions(SourceOptions):
    kind: Literal["plateau"] = "plateau"

    def load(self, context):
        return Plateau()


def write_bounds(request, source):
    with read_as_terrain(request, source) as terrain, single_file(request) as path:
        path.write_text(str(terrain.bounds))
    return [request.destination.name]


def test_a_new_source_and_a_new_format_are_each_one_module_and_one_row(tmp_path, monkeypatch):
    module = SimpleNamespace(PlateauOptions=PlateauOptions, write_bounds=write_bounds)
    monkeypatch.setitem(sys.modules, "pipelines.convert.new", module)
    monkeypatch.setitem(KINDS, "plateau", "pipelines.convert.new:PlateauOptions")
    monkeypatch.setitem(FORMATS, "bounds", Format("new:write_bounds", (".bounds",), options=()))

    (tmp_path / "recipe.toml").write_text('[[source]]\nkind = "plateau"\n')
    build(tmp_path / "recipe.toml")
    assert (open_database(tmp_path / "db").read(PLATEAU).elevation_m == 321).all()
    convert(tmp_path / "db", tmp_path / "db.bounds")
    assert (tmp_path / "db.bounds").read_text().startswith("latitude 45.1")
