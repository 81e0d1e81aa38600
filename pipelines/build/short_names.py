"""Shortening the paths of sources that lie outside the recipe's folder, in any text."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from glob import has_magic
from itertools import takewhile
from pathlib import Path, PurePosixPath
from typing import Any

from pipelines.runtime.remote import is_url


def path_shortener(sources: Iterable[Mapping[str, Any]]) -> Callable[[str], str]:
    """Make a function that removes the leading folders of each such source from a text.

    `sources` are as terrain.json records them. A source keeps as much of its path as tells it
    from the others.

    >>> shortener([{"path": "/mnt/data/dted"}])("/mnt/data/dted/w076/n45.dt0 was added")
    'dted/w076/n45.dt0 was added'
    """
    roots = {root for source in sources for root in local_roots(source)}
    names = {
        str(root): _shortest_name(root, roots)
        for root in roots
        if root.name and (Path(root).is_absolute() or root.parts[0] == "..")
    }
    if not names:
        return str
    choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    pattern = re.compile(rf"(?<![\w./-])(?:{choices})(?![\w-])")
    return lambda text: pattern.sub(lambda match: names[match[0]], text)


def local_roots(source: Mapping[str, Any]) -> list[PurePosixPath]:
    """List the files and folders that a source's record names, each up to its first wildcard."""
    paths = source.get("path") or []
    return [_root(p) for p in ([paths] if isinstance(paths, str) else paths) if not is_url(p)]


def _root(written: str) -> PurePosixPath:
    path = PurePosixPath(os.path.expanduser(written).replace("\\", "/"))  # noqa: PTH111
    return PurePosixPath(*takewhile(lambda part: not has_magic(part), path.parts))


def _shortest_name(root: PurePosixPath, roots: set[PurePosixPath]) -> str:
    for count in range(1, len(root.parts)):
        if all(other.parts[-count:] != root.parts[-count:] for other in roots - {root}):
            return "/".join(root.parts[-count:])
    return str(root)
