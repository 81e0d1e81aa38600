"""The one door for files that people type: whatever saved them, the same text comes out."""

import math
import unicodedata
from codecs import BOM_UTF8
from pathlib import Path
from typing import TYPE_CHECKING

from terrain_io.support.errors import FormatError, StrPath

if TYPE_CHECKING:
    from charset_normalizer import CharsetMatch

MAX_TEXT_BYTES = 64 * 2**20

_ENCODINGS = ["utf_8", "cp1252", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]


def read_text(path: StrPath, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Read a file's text with "\\n" line ends, without byte-order marks or a closing Ctrl-Z."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(max_bytes + 1)
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        cause = f"cannot be read ({error.strerror})"
        raise FormatError(cause, "Check the path.", path=path, code="unreadable-file") from error
    if len(data) > max_bytes:
        cause = f"is larger than the limit of {max_bytes / 2**20:g} MiB"
        raise FormatError(
            cause, "Check that it is the right file, or split it.", path=path, code="too-large"
        )
    return decode_text(data, path)


def decode_text(data: bytes, path: StrPath | None = None) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252."""
    from charset_normalizer import from_bytes  # a lookup of one place reads no text

    # Its scores are for prose: a table of 45°18'N would be turned down, or taken for Chinese.
    matches = from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf)
    if not (ranked := sorted(filter(_is_credible, matches), key=_preference)):
        cause = "is not text in UTF-8, UTF-16 or Windows-1252"
        raise FormatError(cause, "Save it again as UTF-8.", path=path, code="unreadable-file")
    text = str(ranked[0])
    text = text.rstrip("\0").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\x1a" in text and (cut := text.rstrip("\x1a\0\n ")) != text.rstrip("\n "):
        text = cut + "\n"
    if "\0" in text:
        raise FormatError("holds binary data, not text", "Save it as plain text.", path=path)
    return text if text.isascii() else unicodedata.normalize("NFC", text.replace("\ufeff", ""))


def _is_credible(match: "CharsetMatch") -> bool:
    """Almost any bytes decode as UTF-16, but with no mark and few NULs they are something else."""
    if match.encoding == "cp1252":
        return not match.raw.startswith(BOM_UTF8)
    return match.encoding == "utf_8" or match.bom or 8 * match.raw.count(0) > len(match.raw)


def _preference(match: "CharsetMatch") -> tuple[bool, bool, bool]:
    return "\0" in str(match).rstrip("\0"), match.encoding != "utf_8", match.encoding != "cp1252"
