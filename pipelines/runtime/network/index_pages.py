"""Reading a web server's index page: the files and folders below it, and its further pages."""

import re
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from html.parser import HTMLParser
from urllib.parse import unquote, urldefrag, urljoin, urlsplit

_NEXT = re.compile(r"\W*(next|more|older|(page )?suivante?)( page)?\W*|[>\xbb\u203a\u2192]+", re.I)
_PAGING = re.compile(r"(^|[&;])(p|\w*page\w*|offset|start|from|skip|marker|cursor|after)=", re.I)
_PAGE_FILE = re.compile(r"(index|page)[-_]?\d+\.html?", re.I)
_INDEX = re.compile(r"""index of|directory listing|parent directory|href=["']?\.\./?["'>]""", re.I)
_HTML = re.compile(
    rb"(\xef\xbb\xbf)?\s*(<!--.*?-->\s*)*<(!doctype html|html|head|body)", re.I | re.S
)


@dataclass
class IndexPage:
    entries: list[tuple[str, str]] = field(default_factory=list)  # (path below the folder, URL)
    further_pages: list[str] = field(default_factory=list)
    is_plainly_index: bool = False  # so that with no entries it is an empty folder


def looks_like_html(head: bytes) -> bool:
    return bool(_HTML.match(head[:1024]))


def is_page_name(url: str) -> bool:
    return urlsplit(url).path.lower().endswith((".html", ".htm", ".xhtml"))


def read_index(text: str, page_url: str, folder_url: str) -> IndexPage:
    """Sort a page's links. Those that lead up, aside or to another server are dropped."""
    parser = _Links()
    parser.feed(text)
    page, folder = IndexPage(is_plainly_index=bool(_INDEX.search(text))), urlsplit(folder_url)
    root = unquote(folder.path)
    for href, relation, words in parser.links:
        try:
            link = urlsplit(urldefrag(urljoin(page_url, href.strip())).url)
        except ValueError:
            continue
        if link.netloc.rpartition("@")[2] != folder.netloc.rpartition("@")[2]:
            continue
        url, path = link._replace(netloc=folder.netloc).geturl(), unquote(link.path)
        name = path.removeprefix(root)
        is_same = path.rstrip("/") == root.rstrip("/") or is_page_name(url)
        is_next = _NEXT.fullmatch(words.strip()) and words.strip("/ ") != name.strip("/")
        is_numbered = (is_same and _PAGING.search(link.query)) or _PAGE_FILE.fullmatch(name)
        if "next" in relation.lower().split() or is_next or is_numbered:
            page.further_pages.append(url)
        elif path.startswith(root) and name.strip("./") and ".." not in re.split(r"[/\\]", name):
            page.entries.append((name.lstrip("/"), url))
    return page


def may_match(parts: list[str], pattern: list[str], *, is_folder: bool) -> bool:
    """Tell whether a path is in what a glob matches, or is a folder that may hold a match."""
    if not pattern or not parts:
        return is_folder or not pattern
    if pattern[0] == "**":
        choices = (parts, pattern[1:]), (parts[1:], pattern)
        return any(may_match(*choice, is_folder=is_folder) for choice in choices)
    return fnmatchcase(parts[0], pattern[0]) and may_match(
        parts[1:], pattern[1:], is_folder=is_folder
    )


class _Links(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.links: list[list[str]] = []  # [href, rel, text]
        self._is_in_link = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        values = {name: value or "" for name, value in attrs}
        if "href" in values and (tag == "a" or values.get("rel") == "next"):
            self.links.append([values["href"], values.get("rel", ""), ""])
            self._is_in_link = tag == "a"

    def handle_endtag(self, tag: str) -> None:
        self._is_in_link &= tag != "a"

    def handle_data(self, data: str) -> None:
        if self._is_in_link:
            self.links[-1][2] += data
