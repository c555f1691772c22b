"""A user's file as bytes or text, however it was compressed or encoded."""

import gzip
import os
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from dlr_opf.inputs import limits
from dlr_opf.inputs.encodings import Decoder
from dlr_opf.inputs.errors import InputError, nearest
from dlr_opf.inputs.notes import Notes


def file_and_sheet(path: Path) -> tuple[Path, str | None]:
    """A path such as book.xlsx#Lines names a sheet, unless a file is called so."""
    named = re.fullmatch(r"(.*?\.xls[xm])#(.+)", path.name, re.IGNORECASE)
    return (path.with_name(named[1]), named[2]) if named and not os.path.exists(path) else (path, None)  # noqa: PTH110 - never raises


def missing_file(path: Path) -> InputError:
    try:
        match = nearest(path.name, (entry.name for entry in path.parent.iterdir()), cutoff=0.75)
    except OSError:
        match = None
    cure = f'Did you mean "{match}"?' if match else "Check the path; those in a study file start at its folder."
    return InputError(f"{path}: no such file. {cure}")


class _Unpacked(gzip.GzipFile):
    """gzip states no size that can be trusted, so the limits are checked as it is read."""

    def __init__(self, file: IO[bytes], path: Path) -> None:
        super().__init__(fileobj=file)
        self._path, self._packed = path, os.fstat(file.fileno()).st_size

    def read(self, size: int | None = -1) -> bytes:
        pieces, start = [], self.tell()
        left = limits.MOST_WHOLE_BYTES + 1 if size is None or size < 0 else size
        while left and (piece := super().read(min(left, 2**24))):
            pieces.append(piece)
            left -= len(piece)
            limits.check_expansion(self._packed, self.tell(), self._path)
            limits.check_size(self.tell(), self._path, limits.MOST_STREAMED_BYTES)
            limits.check_size(self.tell() - start, self._path)
        return b"".join(pieces)


def is_gzip(path: Path) -> bool:
    with opened(path) as file:
        return isinstance(file, _Unpacked)


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """Unpacked, if it is gzip."""
    path = file_and_sheet(path)[0]
    try:
        with path.open("rb") as file:
            limits.check_size(os.fstat(file.fileno()).st_size, path, limits.MOST_STREAMED_BYTES)
            yield cast(IO[bytes], _Unpacked(file, path)) if file.peek(2).startswith(b"\x1f\x8b") else file
    except FileNotFoundError:
        raise missing_file(path) from None
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path}: the gzip data is damaged or cut short. Copy or compress the file again.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Name a file that you may read.") from None


def read_bytes(path: Path, most: int = -1) -> bytes:
    """The first `most` bytes, or by default the whole file."""
    with opened(path) as file:
        if most >= 0 or isinstance(file, _Unpacked):
            return file.read(most)
        limits.check_size(os.fstat(file.fileno()).st_size, path)
        # A pipe or a device states no size.
        content = bytearray()
        while piece := file.read(2**24):
            content += piece
            limits.check_size(len(content), path)
        return bytes(content)


def decode(content: bytes, path: Path) -> str:
    """Text with plain line ends and composed accents."""
    return _plain(Decoder(content, path, Notes()).decode(content, is_last=True), path)


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)


def text_pieces(path: Path, size: int, notes: Notes) -> Iterator[str]:
    """What `read_text` gives, cut at line ends outside quotes. No piece is much shorter than `size` bytes."""
    with opened(path) as file:
        content, ahead = file.read(size), file.read(size)
        decoder, rest = Decoder(content, path, notes), ""
        while True:
            is_last = len(ahead) < size
            text = rest + decoder.decode(content + ahead if is_last else content, is_last)
            if is_last:
                yield _plain(text, path)
                return
            end = text.rfind("\n") + 1 or text.rstrip("\r").rfind("\r") + 1
            end = 0 if text.count('"', 0, end) % 2 else end
            if end:
                yield _plain(text[:end], path)
            if len(text) - end > limits.MOST_ROW_BYTES:
                raise InputError(
                    f"{path}: a row is longer than {limits.show_size(limits.MOST_ROW_BYTES)}, the limit. "
                    "Check that this is a table, and that its quotation marks are closed."
                )
            rest, content, ahead = text[end:], ahead, file.read(size)


def _plain(text: str, path: Path) -> str:
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{path}: this is not a text file. Save it as plain text; a spreadsheet as CSV.")
    for ending in ("\r\r\n", "\r\n", "\r") if "\r" in text else ():
        text = text.replace(ending, "\n")
    return unicodedata.normalize("NFC", text.replace("\ufeff", ""))
