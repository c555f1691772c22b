"""A user's file as bytes or text, however it was compressed or encoded."""

import codecs
import gzip
import unicodedata
import zlib
from pathlib import Path

from dlr_opf.inputs.errors import InputError, nearest

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


_AS_WINDOWS = "dlr_opf.windows"
codecs.register_error(_AS_WINDOWS, _as_windows)


def missing_file(path: Path) -> InputError:
    try:
        match = nearest(path.name, (entry.name for entry in path.parent.iterdir()), cutoff=0.75)
    except OSError:
        match = None
    cure = f'Did you mean "{match}"?' if match else "Check the path; those in a study file start at its folder."
    return InputError(f"{path}: no such file. {cure}")


def read_bytes(path: Path) -> bytes:
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        raise missing_file(path) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Name a file that you may read.") from None
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path}: the gzip data is damaged or cut short. Copy or compress the file again.") from None


def decode(content: bytes, path: Path) -> str:
    """Text with plain line ends and composed accents. Bytes that are not Unicode are taken as Windows-1252."""
    text = content.decode(_encoding(content), errors=_AS_WINDOWS).rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{path}: this is not a text file. Save it as plain text; a spreadsheet as CSV.")
    for ending in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(ending, "\n")
    return unicodedata.normalize("NFC", text.replace("\ufeff", ""))


def is_unicode(content: bytes) -> bool:
    try:
        content.decode(_encoding(content))
    except UnicodeDecodeError:
        return False
    return True


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:200]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) == 0:
        return "utf-16-le" if odd else "utf-16-be"
    return "utf-8"
