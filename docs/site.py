"""MkDocs hooks that add the pages from outside docs/, and a page for each public package."""

import re
from importlib import import_module
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
_TOP_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
_LINKED_FOLDERS = ("configs", "examples")


def public_packages() -> list[str]:
    """List the packages in the first column of the table in reference/python.md."""
    page = (ROOT / "docs/reference/python.md").read_text("utf-8")
    cells = re.findall(r"(?m)^\| (`.*?) \|", page)
    return re.findall(r"`(.*?)`", " ".join(cells))


def on_config(config: MkDocsConfig) -> None:
    pages = [{package: f"api/{package}.md"} for package in public_packages()]
    config.nav.insert(-1, {"Python API": pages})


def on_files(files: Files, config: MkDocsConfig) -> None:
    for name, page in _TOP_PAGES.items():
        text = (ROOT / name).read_text("utf-8").replace("](docs/", "](")
        files.append(File.generated(config, page, content=text))
    for folder in _LINKED_FOLDERS:
        for path in (ROOT / folder).iterdir():
            files.append(File.generated(config, f"{folder}/{path.name}", abs_src_path=str(path)))
    for package in public_packages():
        functions_first = sorted(import_module(package).__all__, key=str.swapcase)
        entries = [f"::: {package}.{name}" for name in functions_first]
        text = "\n\n".join([f"# {package}", *entries])
        files.append(File.generated(config, f"api/{package}.md", content=text))


def on_page_markdown(markdown: str, **_: object) -> str:
    """Redirect links that leave docs/, since the site has those files one level further down."""
    for name, site_name in (_TOP_PAGES | {folder: folder for folder in _LINKED_FOLDERS}).items():
        markdown = re.sub(rf"\]\(((?:\.\./)*?)(?:\.\./)?{name}", rf"](\g<1>{site_name}", markdown)
    return markdown
