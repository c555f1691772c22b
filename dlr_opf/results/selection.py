"""Which rows and columns of a result table are asked for."""

import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dlr_opf.inputs.errors import InputError, suggestion
from dlr_opf.inputs.stamps import moment
from dlr_opf.results.schema import ELEMENT_COLUMNS, SCHEMAS, widened

_SCENARIOS = ("static", "dynamic")


@dataclass(frozen=True)
class Selection:
    table: str
    columns: Sequence[str]
    needed: Sequence[str]  # those columns, and the ones that the conditions are on
    conditions: Sequence[pc.Expression]
    start: pd.Timestamp | None
    end: pd.Timestamp | None

    def of(self, stored: pa.Table) -> pa.Table:
        rows = widened(self.table, stored, self.needed)
        return (rows.filter(reduce(operator.and_, self.conditions)) if self.conditions else rows).select(self.columns)

    def may_meet(self, first: pd.Timestamp, last: pd.Timestamp) -> bool:
        return (self.start is None or last >= self.start) and (self.end is None or first < self.end)


def selection(
    table: str,
    start: Any = None,
    end: Any = None,
    elements: Any = None,
    scenario: str | None = None,
    columns: Sequence[str] | None = None,
) -> Selection:
    if table not in SCHEMAS:
        raise InputError(f'There is no table "{table}". {suggestion(str(table), SCHEMAS)}')
    names = SCHEMAS[table].names
    columns = names if columns is None else _texts(columns)
    if unknown := [column for column in columns if column not in names]:
        raise InputError(f'The table {table} has no column "{unknown[0]}". {suggestion(unknown[0], names)}')
    if scenario not in (None, *_SCENARIOS):
        raise InputError(f'There is no scenario "{scenario}". {suggestion(str(scenario), _SCENARIOS)}')
    start, end = _moment("start", start), _moment("end", end)
    if start is not None and end is not None and start > end:
        raise InputError("start is after end. Swap them.")
    needed, conditions = dict.fromkeys(columns), []
    for argument, value, on, test in (
        ("start", start, ["time"], operator.ge),
        ("end", end, ["time"], operator.lt),
        ("scenario", scenario, ["scenario"], operator.eq),
        ("elements", elements, ELEMENT_COLUMNS, lambda field, ids: field.isin(pa.array(_texts(ids), pa.string()))),
    ):
        if value is not None:
            if not (present := [name for name in on if name in names]):
                raise InputError(f"The table {table} has no column for {argument} to choose by. Leave it out.")
            needed[present[0]] = None
            conditions.append(test(pc.field(present[0]), value))
    return Selection(table, columns, list(needed), conditions, start, end)


def _texts(given: Any) -> list[str]:
    return [str(each) for each in given] if isinstance(given, Iterable) and not isinstance(given, str) else [str(given)]


def _moment(argument: str, value: Any) -> pd.Timestamp | None:
    try:
        return None if value is None else moment(value)
    except ValueError as error:
        raise InputError(f"{argument}: {error}") from None
