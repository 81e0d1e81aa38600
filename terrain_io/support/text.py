"""The one door for files that people type: whatever saved them, the same text comes out."""

import codecs
import unicodedata
from pathlib import Path

from terrain_io.support.errors import FormatError, StrPath

MAX_TEXT_BYTES = 64 * 2**20

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it is tried first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_ESCAPED_TO_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(0x80, 0x100)
}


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
    """Decode UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252."""
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        cause = f"is not readable text (byte {error.start} is not {error.encoding})"
        raise FormatError(
            cause, "Save it again as UTF-8.", path=path, code="unreadable-file"
        ) from error
    text = text.rstrip("\0").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\x1a" in text and (cut := text.rstrip("\x1a\0\n ")) != text.rstrip("\n "):
        text = cut + "\n"
    if "\0" in text:
        raise FormatError("holds binary data, not text", "Save it as plain text.", path=path)
    return text if text.isascii() else unicodedata.normalize("NFC", text.replace("\ufeff", ""))


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:256]
    even_nuls, odd_nuls = head[::2].count(0), head[1::2].count(0)
    if max(even_nuls, odd_nuls) > len(head) / 3 and min(even_nuls, odd_nuls) < len(head) / 16:
        return data.decode("utf-16-le" if odd_nuls > even_nuls else "utf-16-be")
    # Byte by byte, since a file that two editors have touched may hold both.
    text = data.decode("utf-8", errors="surrogateescape")
    return text if data.isascii() else text.translate(_ESCAPED_TO_WINDOWS_1252)
