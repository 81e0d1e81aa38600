"""The manual's examples run as written, its links lead somewhere, and its reference is current.

A page's blocks run in order, in one folder. An `sh` or `python` block is run, and a `console` block
lists lines that the block before it must print, with `...` for any text. A `toml` block is a
recipe, which is saved in the folder if its first line is a comment that names a file.
"""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from docs import generate
from docs.site import public_packages
from pipelines import Workers
from pipelines.build import build, load_recipe
from pipelines.sources.options import Options
from tests.flows.conftest import SCRIPTS
from tests.test_public_api import PUBLIC

ROOT = Path(__file__).parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
    for path in [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
}
COMMANDS_PAGE = PAGES["docs/reference/commands.md"]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
RECIPE_NAME = re.compile(r"# (\S+\.toml)\n")
ANY_SOURCE = '[[source]]\nkind = "raster"\npath = "dted"\n'


def blocks(page, *languages):
    return [block for block in BLOCK.findall(PAGES[page]) if block[0] in languages]


def run_line(line, terrain):
    """Run one line of a shell example, and return its standard output."""
    program, *arguments = shlex.split(line, comments=True)
    # Running in this process saves the imports, but a flow would leave Prefect's server in it.
    if program == "terrain" and not {">", "|", "--prefect"} & set(arguments):
        outcome = terrain(*arguments)
        assert outcome.code == 0, f"{line}\n{outcome.err}"
        return outcome.out
    shell = subprocess.run(["bash", "-c", line], capture_output=True, text=True)
    assert shell.returncode == 0, f"{line}\n{shell.stderr}"
    return shell.stdout


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh", "python")])
def test_examples_run_and_print_what_is_shown(page, sample, terrain, tmp_path, monkeypatch):
    if any("terrain demo sample" in code for _, code in blocks(page, "sh")):
        # The sample's cache saves the page's build from tracing the same scan again.
        for output in ("db", "sample/db"):
            shutil.copytree(sample / "db/.terrain/cache", tmp_path / output / ".terrain/cache")
    else:
        shutil.copytree(sample, tmp_path / "sample")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(SCRIPTS), prepend=os.pathsep)
    python_names, printed = {}, ""
    for language, code in blocks(page, "sh", "python", "console", "toml"):
        if language == "sh":
            printed = "".join(run_line(line, terrain) for line in code.splitlines())
        elif language == "python":
            exec(code, python_names)
        elif language == "console":
            for line in code.splitlines():
                pattern = ".*".join(map(re.escape, line.split("...")))
                assert re.search(f"(?m)^{pattern}$", printed), f"{line}\nis not in\n{printed}"
        elif name := RECIPE_NAME.match(code):
            Path(name[1]).write_text(code)


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(text, id=page)
        for page in PAGES
        for _, text in blocks(page, "toml")
        if not RECIPE_NAME.match(text)
    ]
    + [pytest.param((ROOT / "configs/recipe.toml").read_text("utf-8"), id="configs")],
)
def test_recipes_load_and_those_on_the_sample_build(text, sample, tmp_path):
    (tmp_path / "sample").symlink_to(sample)
    recipe = tmp_path / "recipe.toml"
    recipe.write_text(text if "[[source]]" in text else text + ANY_SOURCE)
    assert len(load_recipe(recipe).sources) == max(text.count("[[source]]"), 1)
    if "sample/" in text:
        summary = build(recipe, workers=Workers(1))
        assert all(source.heights or source.codes for source in summary.sources)


def test_the_generated_pages_are_current():
    stale = [path.name for path, text in generate.pages() if path.read_text("utf-8") != text]
    assert stale == [], "run `make docs`"


@pytest.mark.parametrize("command", ["build", "convert", "viewshed", "view map"])
def test_the_reference_explains_every_flag_in_a_commands_help(command, terrain):
    sections = dict(re.findall(r"(?ms)^## (.*?)\n(.*?)(?=^## |\Z)", COMMANDS_PAGE))
    own, _, shared = sections[f"terrain {command}"].partition("[shared options]")
    flags = set(re.findall(r"--[a-z-]+", terrain(*command.split(), "--help").out)) - {"--help"}
    assert len(flags) > 5
    for flag in flags:
        assert flag in own or (flag in shared and flag in sections["Shared options"]), flag


class PartlyDescribed(Options):
    described: int = 1
    """This key has a docstring."""
    bare: int = 2


def test_generating_refuses_a_key_with_no_description():
    with pytest.raises(ValueError, match=r"PartlyDescribed\.bare has no description"):
        generate.key_table(PartlyDescribed)


def test_the_api_reference_has_every_public_package():
    assert sorted(public_packages()) == PUBLIC


def anchors(path):
    headings = re.findall(r"(?m)^#+ (.*)", BLOCK.sub("", path.read_text("utf-8")))
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"


def test_the_source_files_that_the_architecture_names_exist():
    named = re.findall(r"`(\w+/[\w/]+(?:\.py)?)`", PAGES["docs/architecture.md"])
    assert len(named) > 10
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_blocks_within_lists_are_indented_by_four():
    """GitHub accepts less, but the site then ends the list and counts from 1 again."""
    prose = BLOCK.sub("", "\n".join(PAGES.values()))
    assert re.findall(r"\n\n {1,3}\S.*|\n {1,3}(?:- |```).*", prose) == []
