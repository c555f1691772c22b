"""From a CSV file, a Parquet file or a DataFrame to cells under their headings, indexed by row number."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from dlr_opf.inputs.errors import InputError
from dlr_opf.inputs.files import decode, is_unicode, read_bytes
from dlr_opf.inputs.notes import Notes

SEPARATORS = ",;\t|"
_MOST_TITLE_LINES = 40


@dataclass(frozen=True)
class Cells:
    name: str
    frame: pd.DataFrame
    separator: str = ","


def heading_key(heading: object) -> str:
    """A heading without its letter case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "_", str(heading).casefold()).strip("_")


def load_cells(source: Path | pd.DataFrame, label: str, is_known: Callable[[str], bool], notes: Notes) -> Cells:
    """`label` names a DataFrame in messages. `is_known` tells the heading row from titles above it."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, label)
    content = read_bytes(source)
    if not content.startswith(b"PAR1"):
        text = decode(content, source)
        if not is_unicode(content):
            notes.assume(
                f"{source} is not UTF-8, so it is read as Windows-1252. If names look wrong, save it as UTF-8."
            )
        return _from_text(text, str(source), is_known)
    try:
        frame = pd.read_parquet(io.BytesIO(content))
    except (ValueError, OSError, NotImplementedError) as error:
        raise InputError(f"{source}: not a readable Parquet file ({error}). Write it again.") from None
    return _from_frame(frame, str(source))


def split_rows(text: str, separator: str, name: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that holds something, with its line number."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            # An unclosed quote would otherwise swallow the rest of the file in silence.
            if reader.line_num > start and separator in row[-1] and row[-1].endswith("\n"):
                raise csv.Error("a quotation mark is never closed")
            if any(map(str.strip, row)):
                yield start, row
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, row {start}: {error}. Check the quotation marks from here on.") from None


def _from_frame(frame: pd.DataFrame, name: str) -> Cells:
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    frame = frame.reset_index(drop=any(level is None or level in frame.columns for level in frame.index.names))
    return Cells(name, frame.set_axis(range(1, len(frame) + 1)).rename(columns=lambda heading: str(heading).strip()))


def _from_text(text: str, name: str, is_known: Callable[[str], bool]) -> Cells:
    if not text.strip():
        raise InputError(f"{name}: the file is empty. It needs a row of headings and rows of values.")
    separator, heading_line = _find_headings(text, is_known)
    rows = ((line, row) for line, row in split_rows(text, separator, name) if line >= heading_line)
    _, heading_row = next(rows, (0, []))
    headings = [cell.strip() for cell in heading_row]
    width = len(headings)
    body = {}
    for line, row in rows:
        is_comment = row[0].startswith("#") and not any(row[1:])
        if is_comment or row == heading_row:
            continue
        if any(cell.strip() for cell in row[width:]):
            raise InputError(
                f"{name}, row {line}: {len(row)} values under {width} headings. "
                f"Remove the extra ones, or put quotes round a value that holds a {separator!r}."
            )
        body[line] = row[:width] + [""] * (width - len(row))
    return Cells(name, pd.DataFrame(list(body.values()), index=list(body), columns=headings, dtype=object), separator)


def _find_headings(text: str, is_known: Callable[[str], bool]) -> tuple[str, int]:
    """The separator and the line that show the most known headings; among equals, the widest and the first."""
    best, found = (-1, 0), (",", 1)
    for number, line in enumerate(text.split("\n", _MOST_TITLE_LINES)[:_MOST_TITLE_LINES], start=1):
        for separator in SEPARATORS:
            cells = [cell for cell in line.split(separator) if cell.strip()]
            known = sum(map(is_known, cells))
            score = (known, len(cells) if known or number == found[1] else 0)
            if cells and score > best:
                best, found = score, (separator, number)
    return found
