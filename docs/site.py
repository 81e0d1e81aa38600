"""mkdocs hooks: bring in the pages outside docs/, and generate the API's and the list of codes."""

import re
from importlib import import_module
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

from terrain_io.support.codes import CODES_BY_SUBJECT

ROOT = Path(__file__).parents[1]
_TOP_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}


def public_packages() -> list[str]:
    """List the packages in the first column of python.md's table."""
    cells = re.findall(r"(?m)^\| (`.*?) \|", (ROOT / "docs/python.md").read_text("utf-8"))
    return re.findall(r"`(.*?)`", " ".join(cells))


def on_config(config: MkDocsConfig) -> None:
    pages = [{package: f"api/{package}.md"} for package in public_packages()]
    config.nav.insert(-1, {"Python API": pages})


def on_files(files: Files, config: MkDocsConfig) -> None:
    for name, page in _TOP_PAGES.items():
        text = (ROOT / name).read_text("utf-8").replace("](docs/", "](")
        files.append(File.generated(config, page, content=text))
    for path in (ROOT / "configs").iterdir():
        files.append(File.generated(config, f"configs/{path.name}", abs_src_path=str(path)))
    for package in public_packages():
        functions_first = sorted(import_module(package).__all__, key=str.swapcase)
        entries = [f"::: {package}.{name}" for name in functions_first]
        text = "\n\n".join([f"# {package}", *entries])
        files.append(File.generated(config, f"api/{package}.md", content=text))


def code_tables() -> str:
    """List the codes of findings, in a table for each subject."""
    lines = []
    for subject, codes in CODES_BY_SUBJECT.items():
        lines += [f"## {subject}", "", "| Code | Meaning |", "| --- | --- |"]
        lines += [*(f"| `{code}` | {meaning} |" for code, meaning in codes.items()), ""]
    return "\n".join(lines)


def on_page_markdown(markdown: str, **_: object) -> str:
    markdown = re.sub(r"(?s)<!-- codes -->.*<!-- /codes -->", lambda _: code_tables(), markdown)
    for name, page in _TOP_PAGES.items():
        markdown = re.sub(rf"\]\((\.\./)?{name}", f"]({page}", markdown)
    return markdown.replace("](../configs/", "](configs/")
