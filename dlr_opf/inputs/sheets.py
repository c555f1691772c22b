"""Which sheet of a workbook holds a table, and its rows under their headings."""

import unicodedata
from pathlib import Path
from typing import Any

import pandas as pd

from dlr_opf.inputs.errors import InputError, listed, suggestion
from dlr_opf.inputs.files import file_and_sheet
from dlr_opf.inputs.headings import MOST_TITLE_ROWS, Headings, heading_score
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.units import compact
from dlr_opf.inputs.workbooks import Rows, Workbook


def sheet_frame(path: Path, label: str, known: Headings, notes: Notes) -> tuple[str, pd.DataFrame]:
    """Its name for messages, and its cells by row number. `label` is the study's key for the table."""
    file, wanted = file_and_sheet(path)
    book = Workbook(file)
    title = _chosen(book, file, label, known) if wanted is None else _named(book, file, wanted)
    name = f"{file}#{title}" if wanted or len(book.titles) > 1 else str(file)
    if wanted is None and len(book.titles) > 1:
        notes.assume(f'{file}: {label} is read from the sheet "{title}".')
    rows = book.rows(title)
    if not rows:
        raise InputError(f"{name}: the sheet is empty. It needs a row of headings and rows of values.")
    heading_row, headings = _headings(rows, known)
    body = {number: row for number, row in rows.items() if number > heading_row and _holds_values(row, headings)}
    width = max(map(len, rows.values()))
    book.check_cells(width * len(body))
    frame = pd.DataFrame([row + [None] * (width - len(row)) for row in body.values()], list(body), range(width), object)
    return name, frame.set_axis(headings + [""] * (width - len(headings)), axis=1)


def _named(book: Workbook, file: Path, wanted: str) -> str:
    for title in book.titles:
        if title.strip().casefold() == wanted.strip().casefold():
            return title
    raise InputError(f'{file}: no sheet "{wanted}". {suggestion(wanted, book.titles)}')


def _chosen(book: Workbook, file: Path, label: str, known: Headings) -> str:
    titles = book.shown or book.titles
    if not titles:
        raise InputError(f"{file}: the workbook has no sheet of cells. Name the one with the table.")
    if len(titles) == 1:
        return titles[0]
    headings = {title: _headings(book.rows(title, MOST_TITLE_ROWS), known)[1] for title in titles}
    fitting = [title for title in titles if known.suffice(headings[title])]
    key = compact(label.removesuffix(".files").rpartition(".")[2])
    fitting = [title for title in titles if compact(title) == key] or fitting
    if len(fitting) > 1:
        raise InputError(
            f"{file}: the sheets {listed(fitting)} could each be {label}. "
            f'Name one after the file, as in "{file.name}#{fitting[0]}".'
        )
    return fitting[0] if fitting else max(titles, key=lambda title: heading_score(headings[title], known.is_known))


def _headings(rows: Rows, known: Headings) -> tuple[int, list[str]]:
    texts = {number: _texts(rows[number]) for number in list(rows)[:MOST_TITLE_ROWS]}
    scores = {number: heading_score(row, known.is_known) for number, row in texts.items()}
    number = max(scores, key=lambda number: scores[number] if scores[number][0] else (), default=0)
    return number, texts.get(number, [])


def _texts(row: list[Any]) -> list[str]:
    return ["" if cell is None else unicodedata.normalize("NFC", str(cell)) for cell in row]


def _holds_values(row: list[Any], headings: list[str]) -> bool:
    first = next((cell for cell in row if cell is not None), None)
    if not isinstance(first, str):
        return first is not None
    is_comment = first.startswith("# ") and row.count(None) == len(row) - 1
    return not is_comment and _texts(row) != headings
