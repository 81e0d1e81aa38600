"""Numbers of things, in the words of a message."""


def plural(count: int, one: str, many: str = "") -> str:
    """Choose the words that agree with `count`. By default, `many` is `one` and an s."""
    return one if count == 1 else many or f"{one}s"


def counted(count: int, one: str, many: str = "") -> str:
    """Give `count` with the words that agree with it, like "1 file" or "1,200 files"."""
    return f"{count:,} {plural(count, one, many)}"
