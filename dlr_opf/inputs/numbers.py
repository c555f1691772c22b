"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

DecimalMark = Literal[".", ",", "unclear"]

NO_VALUE = frozenset({"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "\\n"})

_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_GROUPED_BY_SPACES = re.compile(r"[+-]?\d{1,3}([\s'\u2019]\d{3})+([.,]\d*)?")


def decimal_mark(columns: Iterable[pd.Series], separator: str) -> DecimalMark:
    """One mark for the whole table. A cell such as 1,234 fits both, so the other cells must settle it."""
    texts = [column for column in columns if not pd.api.types.is_numeric_dtype(column)]
    if all(_is_arrow_text(each) and not pc.any(pc.match_substring(pa.array(each), ",")).as_py() for each in texts):
        return "."
    cells = {cell.strip() for cell in set().union(*(each.tolist() for each in texts)) if isinstance(cell, str)}
    if not any("," in cell for cell in cells):
        return "."
    marks: tuple[DecimalMark, ...] = (",", ".")
    votes = {mark: sum(mark in cell and not _GROUPED[mark].fullmatch(cell) for cell in cells) for mark in marks}
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    return "," if separator == ";" else "unclear"


def to_numbers(cells: pd.Series, mark: DecimalMark) -> tuple[pd.Series, pd.Series]:
    """The values, with NaN for an empty cell, and a flag on each cell that is no finite number."""
    if pd.api.types.is_numeric_dtype(cells):
        values = cells.astype("float64")
        return values, np.isinf(values)
    if mark != "," and _is_arrow_text(cells):
        text = pa.array(cells)
        with suppress(pa.ArrowInvalid):
            numbers = pc.if_else(pc.equal(text, ""), None, text).cast(pa.float64())
            values = pd.Series(numbers.to_numpy(zero_copy_only=False), index=cells.index)
            return values, np.isinf(values)
    codes, distinct = pd.factorize(cells)
    # The code of a missing cell is -1.
    values = pd.Series(np.array([*(_number(str(cell), mark) for cell in distinct), np.nan])[codes], index=cells.index)
    return values, np.isinf(values)


def _is_arrow_text(cells: pd.Series) -> bool:
    return isinstance(cells.dtype, pd.ArrowDtype) and cells.dtype.pyarrow_dtype == pa.string()


def _number(cell: str, mark: DecimalMark) -> float:
    """NaN for no value, and infinity for what cannot be read."""
    if mark != "," and cell.replace(".", "", 1).isdecimal():
        return float(cell)
    cell = cell.strip().replace("\u2212", "-")
    if cell.lower() in NO_VALUE:
        return np.nan
    if _GROUPED_BY_SPACES.fullmatch(cell):
        cell = re.sub(r"[\s'\u2019]", "", cell)
    grouping = "." if mark == "," else ","
    if grouping in cell:
        if mark == "unclear" or not _GROUPED[grouping].fullmatch(cell):
            return np.inf
        cell = cell.replace(grouping, "")
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.inf
