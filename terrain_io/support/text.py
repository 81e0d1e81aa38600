"""Read a text file as the same text, whichever program or system saved it."""

import codecs
import math
import unicodedata
from pathlib import Path
from typing import TYPE_CHECKING

from terrain_io.support.errors import FormatError, StrPath

if TYPE_CHECKING:
    from charset_normalizer import CharsetMatch

MAX_TEXT_BYTES = 64 * 2**20

_UNICODE_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
# This codec error handler reads as Windows-1252 only the bytes that are not UTF-8, because a file
# that two editors have touched can hold both encodings.
_AS_WINDOWS_1252 = "crc-terrain-cp1252"
_CTRL_Z = "\x1a"


def _decode_as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252"), error.end


codecs.register_error(_AS_WINDOWS_1252, _decode_as_windows_1252)


def read_text(path: StrPath, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Read a file with `decode_text`. A file of more than `max_bytes` is refused."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(max_bytes + 1)
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        cause = f"cannot be read ({error.strerror})"
        raise FormatError(cause, "Check the path.", path=path, code="unreadable-file") from error
    if len(data) > max_bytes:
        cause = f"is larger than the limit of {max_bytes / 2**20:g} MiB"
        remedy = "Check that it is the right file, or split it."
        raise FormatError(cause, remedy, path=path, code="too-large")
    return decode_text(data, path)


def decode_text(data: bytes, path: StrPath | None = None) -> str:
    """Decode UTF-8, UTF-16, UTF-32, Windows-1252, or UTF-8 mixed with Windows-1252.

    The text has Unix line ends, composed accents (NFC), no byte-order mark, and none of the
    padding or Ctrl-Z with which old systems ended a file. `path` is only named in errors.
    """
    # The import is late so that a command that reads no text does not wait for it.
    from charset_normalizer import from_bytes

    # The library scores text as prose, and would reject a table of 45°18'N or take it for Chinese.
    matches = from_bytes(data, cp_isolation=_UNICODE_ENCODINGS, threshold=math.inf)
    best = min(filter(_is_credible, matches), key=_rank, default=None)
    try:
        text = data.decode("utf-8", errors=_AS_WINDOWS_1252) if best is None else str(best)
    except UnicodeDecodeError:
        cause = "is not text in UTF-8, UTF-16 or Windows-1252"
        remedy = "Save it again as UTF-8."
        raise FormatError(cause, remedy, path=path, code="unreadable-file") from None
    text = text.rstrip("\0").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if _CTRL_Z in text and (unpadded := text.rstrip(_CTRL_Z + "\0\n ")) != text.rstrip("\n "):
        text = unpadded + "\n"
    if "\0" in text:
        raise FormatError("holds binary data, not text", "Save it as plain text.", path=path)
    return text if text.isascii() else unicodedata.normalize("NFC", text.replace("\ufeff", ""))


def _is_credible(match: "CharsetMatch") -> bool:
    """Reject UTF-16 with no byte-order mark and few zero bytes, as almost any bytes decode so."""
    unpadded = match.raw.rstrip(b"\0")
    return match.encoding == "utf_8" or match.bom or unpadded.count(0) > len(unpadded) / 8


def _rank(match: "CharsetMatch") -> tuple[bool, bool]:
    """Rank first the decodings that leave no NUL inside the text, and among those UTF-8."""
    return "\0" in str(match).rstrip("\0"), match.encoding != "utf_8"
