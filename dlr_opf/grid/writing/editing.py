"""Changing a few places of a file, and no other byte."""

from collections.abc import Iterable
from typing import AnyStr

from dlr_opf.grid.formats import Document


def is_wide(content: bytes) -> bool:
    """UTF-16 or UTF-32, which the tools behind these formats do not read. It is written as UTF-8."""
    return b"\0" in content[:200]


def as_text(document: Document) -> str:
    """`as_bytes` undoes this, whatever the code page and the line ends."""
    return document.text if is_wide(document.content) else document.content.decode(errors="surrogateescape")


def as_bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def spliced(whole: AnyStr, edits: Iterable[tuple[int, int, AnyStr]]) -> AnyStr:
    """Each edit is a start, an end and what goes there. Insertions at one place keep their order."""
    pieces: list[AnyStr] = []
    done = 0
    for start, end, new in sorted(edits, key=lambda edit: edit[:2]):
        pieces += [whole[done:start], new]
        done = end
    pieces.append(whole[done:])
    return whole[:0].join(pieces)
