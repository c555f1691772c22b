"""Which encoding a text has. Bytes that are not Unicode follow tables.encoding, or else Windows-1252."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress

from dlr_opf.inputs.conventions import conventions
from dlr_opf.inputs.notes import Notes

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *(f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950, 437, 850, 852, 866)),
    *("iso8859-2", "iso8859-15", "koi8-r", "mac-roman"),
)
# The five bytes that Windows-1252 leaves out keep their number, so that no two names become one.
_WINDOWS = "".join(bytes([byte]).decode("cp1252", errors="ignore") or chr(byte) for byte in range(256))
_BYTES = {letter: byte for byte, letter in enumerate(_WINDOWS)}
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|[\x81\x8d\x8f\x90\x9d]|[A-Za-z][£¥³¹¼¾¿][a-z]")


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return "".join(_WINDOWS[byte] for byte in error.object[error.start : error.end]), error.end


_AS_WINDOWS = "dlr_opf.windows"
codecs.register_error(_AS_WINDOWS, _as_windows)


class Decoder:
    """For a file that comes in pieces, and may stop being Unicode in any of them."""

    def __init__(self, head: bytes, name: object, notes: Notes) -> None:
        self._encoding, self._name, self._notes = _unicode_encoding(head), name, notes
        self._decoder = codecs.getincrementaldecoder(self._encoding)()

    def decode(self, content: bytes, is_last: bool) -> str:
        state = self._decoder.getstate()
        with suppress(UnicodeDecodeError):
            return self._decoder.decode(content, is_last)
        if self._encoding == "utf-8" and (page := conventions().encoding):
            self._encoding, self._decoder = page, codecs.getincrementaldecoder(page)(_AS_WINDOWS)
            self._notes.assume(f"{self._name} is not UTF-8, so it is read as {page}, from tables.encoding.")
            return self._decoder.decode(state[0] + content, is_last)
        self._decoder.errors = _AS_WINDOWS
        self._decoder.setstate(state)
        text = self._decoder.decode(content, is_last)
        said = f"{self._name} is not UTF-8, so it is read as Windows-1252."
        if odd := _NOT_WESTERN.search(text):
            self._notes.warn(f'{said} "{odd[0]}" suggests another code page. Set tables.encoding, such as "cp1251".')
        else:
            self._notes.assume(f"{said} If names look wrong, set tables.encoding.")
        return text


def known_code_page(name: str) -> str:
    """Raises ValueError with the cure."""
    plain = "".join(map(chr, range(32, 127)))
    with suppress(LookupError, ValueError):
        is_a_page = not re.search("escape|idna|punycode|2022", codecs.lookup(name).name)
        if is_a_page and plain.replace("\\", "").encode().decode(name) == plain.replace("\\", ""):
            return name
    raise ValueError(f'"{name}" is not a code page. Give one such as "cp1250". Unicode is recognised without it.')


def other_readings(word: str) -> Iterator[str]:
    """What a word that was read as Windows-1252 says in the other usual code pages."""
    # Some pairs of bytes pass for UTF-8 by chance, and were read so.
    content = b"".join(
        bytes([_BYTES[letter]]) if letter in _BYTES else letter.encode(errors="replace") for letter in word
    )
    for page in () if word.isascii() else _CODE_PAGES:
        with suppress(UnicodeError):
            yield content.decode(page)


def _unicode_encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:200]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) == 0:
        return "utf-16-le" if odd else "utf-16-be"
    return "utf-8"
