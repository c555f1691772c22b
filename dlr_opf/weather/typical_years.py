"""TMY3 and EPW files. Both stamp the end of each record, in local standard time."""

import re
from collections.abc import Callable
from functools import partial
from operator import itemgetter

import numpy as np
import pandas as pd

from dlr_opf.inputs.cells import SEPARATORS, Cells, after_line, regular_rows, split_rows
from dlr_opf.inputs.errors import InputError
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.numbers import decimal_mark, to_numbers
from dlr_opf.inputs.tables import ELEVATION, LATITUDE, LONGITUDE, Column, Table, required, typed_table
from dlr_opf.weather.shelf import Records, Shelf
from dlr_opf.weather.station import LEAD_NAME, QUANTITIES, QUANTITY_NAMES, Station

_PLACE = (
    Column("station", "text"),
    *map(required, (Column("utc_offset_h", low=-12, high=14), LATITUDE, LONGITUDE, ELEVATION)),
)
_CLOCK = tuple(
    Column(name, "whole", "values", low, high)
    for name, low, high in (("month", 1, 12), ("day", 1, 31), ("hour", 0, 24), ("minute", 0, 60))
)
_TMY3_HEADINGS = ("Dry-bulb (C)", "Wspd (m/s)", "Wdir (degrees)", "GHI (W/m^2)", "DNI (W/m^2)", "DHI (W/m^2)")
_TMY3_MISSING = ("-9900", "-9900.0", "-9900,0")
_EPW_FIELDS = (6, 21, 20, 13, 14, 15)
_EPW_MISSING_FROM = (99.9, 999, 999, 9999, 9999, 9999)

_MOST_HEADER_CHARACTERS = 50_000

Rows = dict[int, list[str]]


def typical_year_reader(head: str) -> Callable[[str, str, Shelf], Station] | None:
    """From the first lines: what reads the whole text under its file's name. None if it is neither format."""
    if start := re.match(rf'\s*"?LOCATION"?\s*([{SEPARATORS}])', head, re.IGNORECASE):
        if "DATA PERIODS" in head.upper():
            return partial(_read_epw, start[1])
    elif start := re.search(rf'Date \(MM/DD/YYYY\)\s*"?\s*([{SEPARATORS}])', head, re.IGNORECASE):
        return partial(_read_tmy3, start[1])
    return None


def _read_tmy3(separator: str, text: str, name: str, shelf: Shelf) -> Station:
    rows = _header(text, separator, name, lambda cell: cell.lower().startswith("date ("))
    *earlier, heading_line = rows
    if not earlier:
        raise InputError(f"{name}, row 1: the TMY3 line with the station's place is missing. Use the whole file.")
    headings = [heading.strip().lower() for heading in rows[heading_line]]
    if missing := [heading for heading in _TMY3_HEADINGS if heading.lower() not in headings]:
        raise InputError(f'{name}, row {heading_line}: no column "{missing[0]}". Use the whole TMY3 file.')
    fields = [headings.index(heading.lower()) for heading in _TMY3_HEADINGS]
    body = _body(text, separator, name, heading_line, [0, 1, *fields])
    dates, times = _two_numbers(body[0], r"^\s*(\d\d?)/(\d\d?)/"), _two_numbers(body[1], r"^\s*(\d\d?):(\d\d)")
    clock = _typed(name, separator, pd.concat([dates, times], axis=1), _CLOCK)
    values = body[fields]
    values = values.mask(values.isin(_TMY3_MISSING))
    place_line = earlier[-1]
    place = _picked({place_line: rows[place_line]}, [1, 3, 4, 5, 6], name)
    # A spreadsheet may have turned 24:00 into 00:00 under the same date.
    start_minutes = (clock.frame["hour"].replace(0, 24) - 1) * 60
    return _station(
        _typed(name, separator, place, _PLACE), clock, start_minutes, _typed(name, separator, values, QUANTITIES), shelf
    )


def _read_epw(separator: str, text: str, name: str, shelf: Shelf) -> Station:
    rows = _header(text, separator, name, lambda cell: cell.upper() == "DATA PERIODS")
    lines = list(rows)
    last_header = lines[-1]
    body = _body(text, separator, name, last_header, [1, 2, 3, 4, *_EPW_FIELDS])
    clock = _typed(name, separator, body[[1, 2, 3, 4]], _CLOCK)
    values = body[list(_EPW_FIELDS)]
    mark = decimal_mark((values[field] for field in _EPW_FIELDS), separator)
    numbers = values.apply(lambda cells: to_numbers(cells, mark)[0])
    values = values.mask(np.isfinite(numbers) & (numbers >= _EPW_MISSING_FROM))
    # Hour 1 runs from midnight. Within an hour the order is sure, but writers fill the minute in different ways.
    hours = clock.frame.groupby(["month", "day", "hour"])["minute"]
    declared = "".join(rows[last_header][2:3]).strip()
    per_hour = max(1, int(declared)) if declared.isdecimal() else 1
    start_minutes = (clock.frame["hour"] - 1) * 60 + hours.cumcount() % per_hour * 60 / per_hour
    place = _picked({lines[0]: rows[lines[0]]}, [1, 8, 6, 7, 9], name)
    return _station(
        _typed(name, separator, place, _PLACE), clock, start_minutes, _typed(name, separator, values, QUANTITIES), shelf
    )


def _header(text: str, separator: str, name: str, is_last: Callable[[str], bool]) -> Rows:
    rows = {}
    for line, row in split_rows(text[:_MOST_HEADER_CHARACTERS], separator, name):
        rows[line] = row
        if is_last(row[0].strip()):
            return rows
    raise InputError(f"{name}: the header has no line that leads to the records. Use the file as it was published.")


def _body(text: str, separator: str, name: str, last_header: int, fields: list[int]) -> pd.DataFrame:
    text = after_line(text, last_header)
    frame = regular_rows(text, separator, last_header + 1, fields)
    return _picked(dict(split_rows(text, separator, name, last_header + 1)), fields, name) if frame is None else frame


def _two_numbers(cells: pd.Series, pattern: str) -> pd.DataFrame:
    codes, distinct = pd.factorize(cells)
    return pd.Series(distinct.tolist()).str.extract(pattern).astype(float).take(codes).set_axis(cells.index)


def _picked(rows: Rows, fields: list[int], name: str) -> pd.DataFrame:
    if not rows:
        raise InputError(f"{name}: there are no records under the header. Use the whole file.")
    needed = max(fields) + 1
    for line, row in rows.items():
        if len(row) < needed:
            raise InputError(f"{name}, row {line}: {len(row)} values, but {needed} are needed. Use the whole file.")
    return pd.DataFrame(list(map(itemgetter(*fields), rows.values())), index=list(rows), columns=fields, dtype=object)


def _typed(name: str, separator: str, cells: pd.DataFrame, columns: tuple[Column, ...]) -> Table:
    named = cells.set_axis([column.name for column in columns], axis=1)
    return typed_table(Cells(name, named, separator), columns, Notes())


def _station(place: Table, clock: Table, start_minutes: pd.Series, values: Table, shelf: Shelf) -> Station:
    days = pd.to_datetime(clock.frame[["month", "day"]].assign(year=2000), errors="coerce")
    stamps = days + pd.to_timedelta(start_minutes, unit="min")
    if (wrong := stamps.isna() | stamps.duplicated()).any():
        raise clock.error(wrong.idxmax(), "this date does not exist, or comes twice. The file must hold one year.")
    records = values.frame.reindex(columns=[*QUANTITY_NAMES, LEAD_NAME]).set_axis(pd.DatetimeIndex(stamps))
    where = place.frame.iloc[0]
    return Station(
        name=where["station"] or place.name,
        source=place.name,
        latitude=where["latitude"],
        longitude=where["longitude"],
        elevation_m=where["elevation_m"],
        records=Records(records.sort_index(), shelf),
        standard_offset=pd.Timedelta(hours=where["utc_offset_h"]),
    )
