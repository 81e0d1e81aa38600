"""Reading a web server's index page: the files and folders below it, and its further pages."""

import re
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from html.parser import HTMLParser
from urllib.parse import unquote, urldefrag, urljoin, urlsplit

_NEXT_LINK_TEXT = re.compile(
    r"\W*(next|more|older|(page )?suivante?)( page)?\W*|[>\xbb\u203a\u2192]+", re.I
)
_PAGING_QUERY = re.compile(
    r"(^|[&;])(p|\w*page\w*|offset|start|from|skip|marker|cursor|after)=", re.I
)
_NUMBERED_PAGE_NAME = re.compile(r"(index|page)[-_]?\d+\.html?", re.I)
_INDEX_MARKER = re.compile(
    r"""index of|directory listing|parent directory|href=["']?\.\./?["'>]""", re.I
)
_HTML_START = re.compile(
    rb"(\xef\xbb\xbf)?\s*(<!--.*?-->\s*)*<(!doctype html|html|head|body)", re.I | re.S
)


@dataclass
class IndexPage:
    """The links of one page of an index.

    Each of `entries` is a path below the folder and its URL. `has_index_marker` is true if the page
    says something like "Index of", so that with no entries it is an empty folder and not a sign-in.
    """

    entries: list[tuple[str, str]] = field(default_factory=list)
    further_pages: list[str] = field(default_factory=list)
    has_index_marker: bool = False


def looks_like_html(head: bytes) -> bool:
    """Tell whether the first bytes of a file are those of a web page."""
    return bool(_HTML_START.match(head[:1024]))


def is_page_name(url: str) -> bool:
    """Tell whether a URL's suffix is that of a web page."""
    return urlsplit(url).path.lower().endswith((".html", ".htm", ".xhtml"))


def read_index(text: str, page_url: str, folder_url: str) -> IndexPage:
    """Sort a page's links into entries and further pages, and drop those that leave the folder."""
    parser = _LinkParser()
    parser.feed(text)
    page = IndexPage(has_index_marker=bool(_INDEX_MARKER.search(text)))
    folder = urlsplit(folder_url)
    root = unquote(folder.path)
    for href, relation, link_text in parser.links:
        try:
            link = urlsplit(urldefrag(urljoin(page_url, href.strip())).url)
        except ValueError:
            continue
        if link.netloc.rpartition("@")[2] != folder.netloc.rpartition("@")[2]:
            continue
        # The folder's netloc may hold a user name and password, which the link needs too.
        url, path = link._replace(netloc=folder.netloc).geturl(), unquote(link.path)
        name = path.removeprefix(root)
        is_index_itself = path.rstrip("/") == root.rstrip("/") or is_page_name(url)
        # A link that reads "more" is an entry if it leads to a folder of that name.
        is_named_for_target = link_text.strip("/ ") == name.strip("/")
        is_next = _NEXT_LINK_TEXT.fullmatch(link_text.strip()) and not is_named_for_target
        has_page_query = is_index_itself and _PAGING_QUERY.search(link.query)
        is_numbered = has_page_query or _NUMBERED_PAGE_NAME.fullmatch(name)
        if "next" in relation.lower().split() or is_next or is_numbered:
            page.further_pages.append(url)
        elif path.startswith(root) and name.strip("./") and ".." not in re.split(r"[/\\]", name):
            page.entries.append((name.lstrip("/"), url))
    return page


def may_match(parts: list[str], pattern: list[str], *, is_folder: bool) -> bool:
    """Tell whether a path lies within a glob's matches, or is a folder that may hold one.

    The path and the glob are both given split at their slashes.
    """
    if not pattern or not parts:
        return is_folder or not pattern
    if pattern[0] == "**":
        choices = (parts, pattern[1:]), (parts[1:], pattern)
        return any(may_match(*choice, is_folder=is_folder) for choice in choices)
    is_match = fnmatchcase(parts[0], pattern[0])
    return is_match and may_match(parts[1:], pattern[1:], is_folder=is_folder)


class _LinkParser(HTMLParser):
    """Collects the [href, rel, text] of each link in a page."""

    def __init__(self) -> None:
        super().__init__()
        self.links: list[list[str]] = []
        self._is_in_link = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        values = {name: value or "" for name, value in attrs}
        if "href" in values and (tag == "a" or values.get("rel") == "next"):
            self.links.append([values["href"], values.get("rel", ""), ""])
            self._is_in_link = tag == "a"

    def handle_endtag(self, tag: str) -> None:
        if tag == "a":
            self._is_in_link = False

    def handle_data(self, data: str) -> None:
        if self._is_in_link:
            self.links[-1][2] += data
