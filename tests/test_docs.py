"""The manual's commands and Python run as written, and its links lead somewhere."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from pipelines import Workers
from pipelines.build import build, load_recipe
from tests.test_public_api import PUBLIC

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^ *```(sh|python)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
RECIPE = re.compile(r"^ *```toml\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
A_SOURCE = '[[source]]\nkind = "raster"\npath = "dted"\n'
PLAIN_COMMAND = re.compile(r"terrain [^|<>$*;&`]*")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples_run(page, sample, terrain, tmp_path, monkeypatch):
    blocks = BLOCK.findall(page.read_text("utf-8"))
    if not any("terrain demo sample" in code for _, code in blocks):
        shutil.copytree(sample, tmp_path / "sample")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {}
    for language, indented in blocks:
        code = textwrap.dedent(indented)
        lines = [line for line in code.replace("\\\n", " ").splitlines() if line.strip()]
        if language == "python":
            exec(code, names)
        elif all(PLAIN_COMMAND.fullmatch(line) for line in lines):
            for line in lines:  # in this process, which saves each its imports
                outcome = terrain(*shlex.split(line, comments=True)[1:])
                assert outcome.code == 0, f"{line}\n{outcome.err}"
        else:
            shell = subprocess.run(["bash", "-ec", code], capture_output=True, text=True)
            assert shell.returncode == 0, f"{code}\n{shell.stderr}"


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(textwrap.dedent(text), id=page.name)
        for page in PAGES
        for text in RECIPE.findall(page.read_text("utf-8"))
    ],
)
def test_recipes_are_sound_and_those_on_the_sample_build(text, sample, tmp_path):
    (tmp_path / "sample").symlink_to(sample)
    has_source = "[[source]]" in text
    (recipe := tmp_path / "r.toml").write_text(text + ("" if has_source else A_SOURCE))
    assert len(load_recipe(recipe).sources) == max(text.count("[[source]]"), 1)
    if has_source and ("sample/" in text or 'kind = "fill"' in text):
        summary = build(recipe, workers=Workers(1))
        assert all(source.heights or source.codes for source in summary.sources)


def test_the_api_reference_has_every_public_package():
    hooks = runpy.run_path(str(ROOT / "docs/site.py"))
    assert sorted(hooks["public_packages"]()) == PUBLIC


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_what_lies_within_a_list_is_indented_by_four(page):
    """GitHub takes less, but the site then ends the list, and counts from 1 again."""
    prose = re.sub(r"(?ms)^```.*?^```$", "", page.read_text("utf-8"))
    assert re.findall(r"\n\n {1,3}\S.*|\n {1,3}(?:- |```).*", prose) == []
