"""Every warning and error has a registered code, which results and `--json` give."""

import ast
import json
import pickle
import re
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from pipelines.build import build
from pipelines.build.receipts import receipt_name
from pipelines.maintain import Conversion, node_info
from terrain_io import DataError, Finding, FormatError, UsageError
from terrain_io.support.codes import CODES, CODES_BY_SUBJECT
from terrain_io.support.findings import with_findings
from tests.findings import codes, only
from tests.makers import hills, write_dted, write_recipe

ROOT = Path(__file__).parents[1]
TAKE_A_CODE_FIRST = {"Finding", "warning", "warn", "error"}


def is_code(node):
    return "code" in (getattr(node, "id", None), getattr(node, "attr", None))


def written_as_codes(node):
    """List the expressions in which `node` gives a code, or compares with one."""
    if isinstance(node, ast.Call):
        called = node.func.body if isinstance(node.func, ast.IfExp) else node.func
        name = getattr(called, "id", None) or getattr(called, "attr", None)
        named = [keyword.value for keyword in node.keywords if keyword.arg == "code"]
        return named + (node.args[:1] if name in TAKE_A_CODE_FIRST else [])
    if isinstance(node, ast.Assign) and is_code(node.targets[0]):
        return [node.value]
    is_compared = isinstance(node, ast.Compare) and isinstance(node.left, ast.Attribute)
    return node.comparators if is_compared and is_code(node.left) else []


def literals(node):
    if isinstance(node, ast.IfExp):
        return literals(node.body) + literals(node.orelse)
    if isinstance(node, ast.Tuple | ast.List | ast.Set):
        return [text for each in node.elts for text in literals(each)]
    is_word = isinstance(node, ast.Constant) and isinstance(node.value, str)
    return [node.value] if is_word and re.fullmatch(r"[\w-]+", node.value) else []


def test_the_codes_in_use_are_those_that_are_registered():
    used = {
        code
        for package in ("terrain_io", "pipelines", "flows")
        for path in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, (ast.Call, ast.Assign, ast.Compare))
        for expression in written_as_codes(node)
        for code in literals(expression)
    }
    assert not used - set(CODES), "add these to terrain_io/support/codes.py"
    assert not set(CODES) - used, "nothing uses these"


def test_a_code_is_short_lower_case_words_and_is_registered_once():
    assert [code for code in CODES if not re.fullmatch(r"[a-z]+(-[a-z]+){0,3}", code)] == []
    assert sum(map(len, CODES_BY_SUBJECT.values())) == len(CODES)


def test_an_error_has_its_own_code_or_that_of_its_class():
    assert UsageError("is wrong").code == "bad-usage"
    error = pickle.loads(pickle.dumps(DataError("is void", path="a", code="no-height")))
    assert error.finding == Finding("no-height", "error", "is void", path="a")
    assert FormatError.of(error.finding).code == "no-height"


def test_warnings_are_the_text_of_findings_and_constructors_take_either():
    given = Conversion("out", "imw", [], ["a: is odd"])
    assert (given.warnings, codes(given)) == (["a: is odd"], ["other"])
    found = [Finding.warning("clamped", "is high", path="b"), Finding("seam", "note", "differs")]
    for result in Conversion("out", "imw", findings=found), with_findings(given, found):
        assert (result.warnings, result.findings) == (["b: is high"], found)
        assert replace(result, format="zone").findings == found
    assert with_findings(given, []).warnings == []


@pytest.mark.parametrize(
    ("line", "status", "code"),
    [
        ("verify nowhere --json", 1, "missing-file"),
        ("info nowhere --json", 1, "missing-file"),
        ("elev nowhere 45,-75 --format json", 1, "missing-file"),
        ("convert a b --to nonsense --json", 2, "bad-usage"),
    ],
)
def test_an_error_is_json_too(terrain, tmp_path, monkeypatch, line, status, code):
    monkeypatch.chdir(tmp_path)
    run = terrain(*line.split())
    failure = json.loads(run.out)
    assert (run.code, failure["ok"], codes(failure)) == (status, False, [code])
    assert only(failure, code).cause in run.err


def test_each_error_of_a_list_has_its_code_file_and_line(terrain, tmp_path):
    (recipe := tmp_path / "recipe.toml").write_text('layout = "x"\ndatum = "y"\n')
    failure = json.loads(terrain("build", recipe, "--json").out)
    assert codes(failure) == ["bad-recipe"] * 3
    assert {(str(recipe), 1), (str(recipe), 2)} < {
        (each["file"], each["place"]) for each in failure["findings"]
    }


def test_a_build_gives_the_same_findings_from_its_caches(terrain, tmp_path):
    write_dted(tmp_path / "in", -76, 45)
    write_dted(tmp_path / "in", -75, 45, lambda lon, lat: hills(lon, lat) + 40)
    shutil.move(tmp_path / "in/w075", tmp_path / "in/w070")
    (tmp_path / "in/notes.txt").write_text("not a raster")
    recipe = write_recipe(tmp_path, "in")
    first = build(recipe)
    assert codes(first) == ["misnamed-tile", "seam", "stray-file"]
    assert only(first, "misnamed-tile").path == "in/w070/n45.dt0"
    assert first.warnings == [str(only(first, "misnamed-tile"))]
    assert only(first, "seam").lon == pytest.approx(-75, abs=0.01)
    again = json.loads(terrain("build", recipe, "--json").out)
    assert (again["written"], again["warnings"]) == ([], first.warnings)
    assert again["findings"] == [each.as_json() for each in first.findings]


def test_a_receipt_that_holds_text_still_names_sources_and_is_made_anew(tmp_path):
    write_dted(tmp_path / "in", -76, 45)
    recipe = write_recipe(tmp_path, "in")
    path = build(recipe).output / Path(receipt_name("NL18"))
    saved = json.loads(path.read_text())
    del saved["findings"]
    path.write_text(json.dumps(saved | {"key": "of an earlier version", "warnings": ["is odd"]}))
    assert node_info(tmp_path / "db", "45.5,-75.5").height_source.endswith("n45.dt0")
    again = build(recipe)
    assert (list(again.reasons), again.written, again.warnings) == (["NL18"], [], [])
    assert json.loads(path.read_text())["findings"] == []
