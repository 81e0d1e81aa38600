"""Helpers for the wording of messages: plurals, counts, and text that is safe to print."""

import re

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def plural(count: int, one: str, many: str = "") -> str:
    """Choose the words that agree with `count`. By default, `many` is `one` and an s."""
    return one if count == 1 else many or f"{one}s"


def counted(count: int, one: str, many: str = "") -> str:
    """Give `count` with the words that agree with it, like "1 file" or "1,200 files"."""
    return f"{count:,} {plural(count, one, many)}"


def printable(text: str) -> str:
    """Escape control characters, so that a file's name or content cannot control the terminal."""
    return _CONTROL_CHARACTERS.sub(lambda match: ascii(match[0])[1:-1], text)
