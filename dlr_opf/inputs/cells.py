"""From a CSV file, a Parquet file or a DataFrame to cells under their headings, indexed by row number."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv
import pyarrow.parquet as pq

from dlr_opf.inputs.errors import InputError
from dlr_opf.inputs.files import opened, read_bytes, text_pieces
from dlr_opf.inputs.notes import Notes

SEPARATORS = ",;\t|"
_MOST_TITLE_LINES = 40
_PIECE_BYTES, _PIECE_ROWS = 8_000_000, 100_000
_FEW_ROWS = 100


@dataclass(frozen=True)
class Cells:
    name: str
    frame: pd.DataFrame
    separator: str = ","


def heading_key(heading: object) -> str:
    """A heading without its letter case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "_", str(heading).casefold()).strip("_")


def cell_pieces(
    source: Path | pd.DataFrame, label: str, is_known: Callable[[str], bool], notes: Notes
) -> Iterator[Cells]:
    """At least one piece. `label` names a DataFrame in messages. `is_known` tells the heading row from titles."""
    if isinstance(source, pd.DataFrame):
        starts = range(0, max(1, len(source)), _PIECE_ROWS)
        return _from_frames((source.iloc[start : start + _PIECE_ROWS] for start in starts), label)
    if read_bytes(source, 4) == b"PAR1":
        return _from_frames(_parquet_frames(source), str(source))
    return _from_text(text_pieces(source, _PIECE_BYTES, notes), str(source), is_known)


def split_rows(text: str, separator: str, name: str, first_line: int = 1) -> Iterator[tuple[int, list[str]]]:
    """Each row that holds something, with its line number."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    start = first_line
    try:
        for row in reader:
            last = first_line + reader.line_num - 1
            # An unclosed quote would otherwise swallow the rest of the file in silence.
            if last > start and separator in row[-1] and row[-1].endswith("\n"):
                raise csv.Error("a quotation mark is never closed")
            if any(map(str.strip, row)):
                yield start, row
            start = last + 1
    except csv.Error as error:
        raise InputError(f"{name}, row {start}: {error}. Check the quotation marks from here on.") from None


def regular_rows(text: str, separator: str, first_line: int, fields: Sequence[int] = ()) -> pd.DataFrame | None:
    """These fields by line number, quickly; by default all. None unless each line is a whole row with a first cell."""
    lines = text.count("\n") + (not text.endswith("\n"))
    width = len(next(csv.reader([text.partition("\n")[0][:100_000]], delimiter=separator), []))
    fields = fields or range(width)
    if lines < _FEW_ROWS or max(fields, default=0) >= width or ' "' in text or text.count('"') % 2:
        return None
    names = list(map(str, range(width)))
    try:
        table = arrow_csv.read_csv(
            io.BytesIO(text.encode(errors="replace")),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=separator),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                include_columns=[names[at] for at in sorted({0, *fields})],
            ),
        )
    except pa.ArrowException:
        return None
    if len(table) != lines or pc.any(pc.match_substring_regex(table["0"].unique(), r"^\s*(#|$)")).as_py():
        return None
    frame = pd.DataFrame({at: pd.arrays.ArrowExtensionArray(table[names[at]]) for at in fields})
    return frame.set_axis(range(first_line, first_line + lines))


def _parquet_frames(path: Path) -> Iterator[pd.DataFrame]:
    with opened(path) as file:
        try:
            stored = pq.ParquetFile(file, buffer_size=2**20)
            if stored.metadata.num_rows == 0:
                yield stored.read().to_pandas()
            for batch in stored.iter_batches(_PIECE_ROWS, use_threads=False):
                yield batch.to_pandas()
        except (ValueError, OSError, NotImplementedError) as error:
            raise InputError(f"{path}: not a readable Parquet file ({error}). Write it again.") from None


def _from_frames(frames: Iterable[pd.DataFrame], name: str) -> Iterator[Cells]:
    first = 1
    for frame in frames:
        if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
            frame = frame.rename_axis("time")
        frame = frame.reset_index(drop=any(level is None or level in frame.columns for level in frame.index.names))
        frame = frame.set_axis(range(first, first + len(frame))).rename(columns=lambda heading: str(heading).strip())
        yield Cells(name, frame)
        first += len(frame)


def _from_text(pieces: Iterator[str], name: str, is_known: Callable[[str], bool]) -> Iterator[Cells]:
    head = next(pieces)
    if not head.strip():
        raise InputError(f"{name}: the file is empty. It needs a row of headings and rows of values.")
    separator, heading_line = _find_headings(head, is_known)
    rows = ((line, row) for line, row in split_rows(head, separator, name) if line >= heading_line)
    line, heading_row = next(rows, (0, []))
    line += 1 + "".join(heading_row).count("\n")
    for text in chain([after_line(head, line - 1)], pieces):
        frame = regular_rows(text, separator, line)
        if frame is None or frame.shape[1] != len(heading_row) or (frame[0] == heading_row[0]).any():
            frame = _any_rows(split_rows(text, separator, name, line), heading_row, separator, name)
        yield Cells(name, frame.set_axis([cell.strip() for cell in heading_row], axis=1), separator)
        line += text.count("\n")


def after_line(text: str, line: int) -> str:
    return "".join(text.split("\n", line)[line:])


def _any_rows(rows: Iterable[tuple[int, list[str]]], heading_row: list[str], separator: str, name: str) -> pd.DataFrame:
    width, body = len(heading_row), {}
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
    return pd.DataFrame(list(body.values()), index=list(body), columns=range(width), dtype=object)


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
