"""The one table reader: checked, typed columns, and errors that name the row."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from dlr_opf.inputs.cells import Cells, cell_pieces, heading_key
from dlr_opf.inputs.errors import InputError, listed, nearest, suggestion
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.numbers import DecimalMark, decimal_mark, to_numbers

Source: TypeAlias = Path | pd.DataFrame


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["text", "number", "whole", "stamp"] = "number"
    need: Literal["nothing", "heading", "values"] = "nothing"
    low: float = -math.inf
    high: float = math.inf
    aliases: tuple[str, ...] = ()
    cure: Callable[[float], str] = lambda _: "Check the value and its unit."


LATITUDE = Column("latitude", low=-90, high=90, aliases=("lat",), cure=lambda _: "Give WGS 84 degrees.")
LONGITUDE = replace(LATITUDE, name="longitude", low=-180, high=360, aliases=("lon", "long", "lng"))
ELEVATION = Column("elevation_m", low=-500, high=6000)
TIME = Column("time", "stamp", "values", aliases=("timestamp", "datetime"))


def required(column: Column) -> Column:
    return replace(column, need="values")


@dataclass(frozen=True)
class Table:
    """`frame` has every declared column and is indexed by row number. Empty cells are NaN, or "" in text."""

    name: str
    frame: pd.DataFrame

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.name}, row {row}: {message}")

    def rows(self) -> list[tuple[int, dict[str, Any]]]:
        """Each row's number, and its cells that are not empty."""
        names, is_given = list(self.frame), (self.frame.notna() & (self.frame != "")).to_numpy().tolist()
        cells = zip(self.frame.itertuples(name=None), is_given, strict=True)
        return [(row, dict(compress(zip(names, values, strict=True), given))) for (row, *values), given in cells]

    def with_ids(self, column: str, known: Collection[str], *, unique: bool = True) -> "Table":
        """The table with this column spelt as the grid spells it. An unknown id is an error."""
        spelling = {}
        for row, word in self.frame[column].drop_duplicates().items():
            spelling[word] = find_id(word, known)
            if spelling[word] is None:
                raise self.error(row, f'the grid has no {column} "{word}". {suggestion(word, known)}')
        table = Table(self.name, self.frame.assign(**{column: self.frame[column].map(spelling)}))
        if unique:
            table.refuse_repeats(column)
        return table

    def refuse_repeats(self, *columns: str) -> None:
        keys = self.frame[list(columns)]
        if (repeated := keys.duplicated()).any():
            row = repeated.idxmax()
            first = (keys == keys.loc[row]).all(axis=1).idxmax()
            what = ", ".join(f'{column} "{keys.at[row, column]}"' for column in columns)
            raise self.error(row, f"{what} is already in row {first}. Keep one of the two rows.")


def without_decimals(word: str) -> str:
    """A spreadsheet may make 7.0 of the id 7."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", word)


def find_id(word: str, known: Collection[str]) -> str | None:
    """The known id, also where it has gained decimals or its letter case differs."""
    for form in (word, without_decimals(word)):
        if form in known:
            return form
    matches = [name for name in known if name.casefold().split() == word.casefold().split()]
    return matches[0] if len(matches) == 1 else None


def read_table(
    source: Source, label: str, columns: Sequence[Column], notes: Notes, others: Column | None = None
) -> Table:
    """Read CSV, Parquet or a DataFrame. Further columns are read like `others`, or else left with a note."""
    tables = list(table_pieces(source, label, columns, notes, others))
    return Table(tables[0].name, pd.concat([each.frame for each in tables])) if len(tables) > 1 else tables[0]


def table_pieces(
    source: Source, label: str, columns: Sequence[Column], notes: Notes, others: Column | None = None
) -> Iterator[Table]:
    """What `read_table` gives, a few megabytes at a time."""
    keys, rows = _by_heading(columns), 0
    for cells in cell_pieces(source, label, lambda heading: heading_key(heading) in keys, notes):
        table = typed_table(cells, columns, notes, others)
        rows += len(table.frame)
        if rows or TIME not in columns:
            yield table
    if rows == 0 and TIME in columns:
        raise InputError(f"{cells.name}: there are no rows under the headings. Add the values.")


def typed_table(cells: Cells, columns: Sequence[Column], notes: Notes, others: Column | None = None) -> Table:
    found = _match_headings(cells, columns, notes, others)
    table = Table(cells.name, cells.frame)
    raw = {column: cells.frame.iloc[:, position] for column, position in found.items()}
    mark = decimal_mark((raw[column] for column in raw if column.kind in ("number", "whole")), cells.separator)
    typed: dict[str, Any] = {column.name: "" if column.kind == "text" else math.nan for column in columns}
    for column, values in raw.items():
        typed[column.name] = _typed(table, column, values, mark)
    return Table(cells.name, pd.DataFrame(typed, index=cells.frame.index))


def _by_heading(columns: Sequence[Column]) -> dict[str, Column]:
    return {heading_key(name): column for column in columns for name in (column.name, *column.aliases)}


def _match_headings(cells: Cells, columns: Sequence[Column], notes: Notes, others: Column | None) -> dict[Column, int]:
    keys = _by_heading(columns)
    headings = list(cells.frame.columns)
    found: dict[Column, int] = {}
    unknown = []
    for position, heading in enumerate(headings):
        if not heading or re.fullmatch(r"Unnamed: \d+", heading):
            # pandas writes its index under no heading, in first place.
            if position > 0 and _text(cells.frame.iloc[:, position]).any():
                raise InputError(f"{cells.name}: column {position + 1} has values but no heading. Name or remove it.")
            continue
        column = keys.get(heading_key(heading)) or (others and replace(others, name=heading))
        if column is None:
            unknown.append(heading)
        elif column in found:
            raise InputError(f'{cells.name}: two columns give "{column.name}". Remove or rename one.')
        else:
            found[column] = position
    absent = [column for column in columns if column not in found]
    for heading in unknown:
        # A misspelt limit that was merely skipped would leave a default in force.
        if match := nearest(heading_key(heading), (column.name for column in absent), cutoff=0.78):
            raise InputError(f'{cells.name}: unknown column "{heading}". Did you mean "{match}"? Check its unit too.')
    if missing := [column.name for column in absent if column.need != "nothing"]:
        raise InputError(
            f"{cells.name}: no column {listed(missing)}. The headings found are {listed(headings, most=8)}. "
            "Add or rename the column."
        )
    if unknown:
        notes.assume(f"{cells.name}: these columns are not used: {listed(unknown)}.")
    return found


def _text(cells: pd.Series) -> pd.Series:
    def word(cell: object) -> str:
        return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()

    try:
        codes, distinct = pd.factorize(cells)
    except TypeError:  # cells that hold lists
        codes, distinct = pd.factorize(cells.astype(str))
    # The code of a missing cell is -1.
    return pd.Series(np.array([*map(word, distinct.tolist()), ""], dtype=object)[codes], index=cells.index)


def _typed(table: Table, column: Column, cells: pd.Series, mark: DecimalMark) -> pd.Series:
    if column.kind in ("number", "whole"):
        values = _numbers(table, column, cells, mark)
    elif column.kind == "stamp" and pd.api.types.is_datetime64_any_dtype(cells):
        values = cells
    else:
        values = _text(cells)
    if column.need == "values" and (empty := values == "" if values.dtype == object else values.isna()).any():
        raise table.error(empty.idxmax(), f"{column.name} is empty. Fill it in.")
    return values


def _numbers(table: Table, column: Column, cells: pd.Series, mark: DecimalMark) -> pd.Series:
    values, unreadable = to_numbers(cells, mark)
    if unreadable.any():
        row = unreadable.idxmax()
        fault = "is not a number. Write digits alone, with one decimal mark throughout the file."
        if mark == "unclear" and "," in str(cells[row]):
            fault = "may hold a decimal comma or a thousands mark. Write a decimal point and no thousands marks."
        raise table.error(row, f'{column.name} "{cells[row]}" {fault}')
    if (outside := (values < column.low) | (values > column.high)).any():
        value = values[outside.idxmax()]
        side = f"below {column.low:g}" if value < column.low else f"above {column.high:g}"
        raise table.error(outside.idxmax(), f"{column.name} is {value:g}, which is {side}. {column.cure(value)}")
    if column.kind == "whole" and (broken := values % 1 > 0).any():
        raise table.error(broken.idxmax(), f"{column.name} is {values[broken.idxmax()]:g}. Give a whole number.")
    return values
