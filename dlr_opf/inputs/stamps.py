"""Time stamps and time zones."""

import re
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np
import pandas as pd

from dlr_opf.inputs.errors import nearest
from dlr_opf.inputs.tables import Table

_STAMP = re.compile(
    r"^(?P<first>\d{1,4})(?P<mark>[-./])(?P<second>\d\d?)[-./](?P<third>\d{1,4})"
    r"(?:(?:T|,?\s+)(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<seconds>\d\d(?:\.\d+)?))?)?\s*(?P<half>[AP]M)?)?"
    r"\s*(?P<offset>Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_FORM = "Write it as 2026-01-27T14:00+01:00, or with Z for UTC."


def time_zone(name: str) -> tzinfo:
    """An IANA name or a fixed offset. Raises ValueError with the cure."""
    if name.upper() in ("Z", "UTC", "GMT"):
        return UTC
    offset = re.fullmatch(r"(?:UTC|GMT)?([+-])(\d\d?)(?::?([0-5]\d))?", name.upper())
    if offset and int(offset[2]) <= 14:
        return timezone(int(f"{offset[1]}1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        example = nearest(name, sorted(available_timezones())) or "Europe/Lisbon"
        raise ValueError(f'no time zone "{name}". Give a name such as "{example}", or an offset: "-08:00".') from None


def moment(value: object) -> pd.Timestamp:
    """A setting's date and time, which must have an offset, in UTC. Raises ValueError with the cure."""
    try:
        given = value if isinstance(value, date) else datetime.fromisoformat(str(value).strip())
    except ValueError:
        raise ValueError(f'"{value}" is not a date and time. {_FORM}') from None
    if getattr(given, "tzinfo", None) is None:
        raise ValueError(f'"{value}" has no time zone. {_FORM}')
    if not 1800 <= given.year <= 2150:
        raise ValueError(f"the year {given.year} is out of range. {_FORM}")
    return pd.Timestamp(given).tz_convert("UTC").as_unit("ns")


def read_stamps(
    table: Table, zone: str | None, zone_key: str | None, series: pd.Series | None = None, column: str = "time"
) -> pd.Series:
    """A column of stamps in UTC.

    Stamps with no offset are in `zone`, the value of the setting `zone_key`. `series` labels the rows that belong
    together, such as one station's, so that the hour which daylight saving repeats can be told apart.
    """
    stamps = Stamps(table.name)
    return stamps.in_utc(stamps.codes(table.frame[column]), zone, zone_key, series)


class Stamps:
    """The distinct stamps of a column that comes in pieces. They are read together, as any may show a date's order."""

    def __init__(self, name: str) -> None:
        self._table = Table(name, pd.DataFrame())
        self._cells: pd.Series | None = None  # by the row where each first stands

    def codes(self, cells: pd.Series) -> pd.Series:
        """Take in a piece, and number its cells."""
        self._cells = (
            cells if self._cells is None else pd.concat([self._cells, cells.drop_duplicates()])
        ).drop_duplicates()
        return pd.Series(pd.Index(self._cells).get_indexer(cells), index=cells.index)

    def empty_rows(self) -> tuple[pd.Index, bool]:
        """Some rows whose cell is empty, and whether all are."""
        assert self._cells is not None
        is_empty = self._cells.isna() | (self._cells.astype(str) == "")
        return self._cells.index[is_empty], is_empty.all()

    def in_utc(self, codes: pd.Series, zone: str | None, zone_key: str | None, series: pd.Series | None) -> pd.Series:
        """Only once every piece is in. `codes` is indexed by row."""
        assert self._cells is not None
        clock, offset = (pd.Series(each[codes], index=codes.index) for each in self._clocks_and_offsets)
        stamps = (clock - offset).dt.tz_localize("UTC").copy()
        if (bare := offset.isna()).any():
            if zone is None:
                setting = f', or set {zone_key}, such as "UTC" or "Europe/Lisbon"' if zone_key else ""
                row = bare.idxmax()
                cell = self._cells.iloc[codes[row]]
                raise self._table.error(row, f'"{cell}" has no time zone. Add an offset such as +01:00{setting}.')
            stamps[bare] = _localise(self._table, clock[bare], zone, series)
        return stamps

    @cached_property
    def _clocks_and_offsets(self) -> tuple[Any, Any]:
        cells = self._cells
        assert cells is not None
        if not pd.api.types.is_datetime64_any_dtype(cells):
            return _parse(self._table, cells)
        is_zoned = cells.dt.tz is not None
        clock = (cells.dt.tz_convert(None) if is_zoned else cells).to_numpy(dtype="datetime64[ns]")
        return clock, np.full(len(cells), 0 if is_zoned else "NaT", dtype="timedelta64[ns]")


def show_time(stamp: pd.Timestamp) -> str:
    return f"{stamp.tz_convert('UTC'):%Y-%m-%d %H:%M} UTC"


def _parse(table: Table, distinct: pd.Series) -> tuple[Any, Any]:
    """The time on the clock, and its offset from UTC where it has one."""
    parts = distinct.str.extract(_STAMP)
    numbers = parts[["first", "second", "third", "hour", "minute", "seconds"]].astype(float).fillna(0)
    dates = _dates(table, distinct, numbers, parts["mark"])
    half = parts["half"].fillna("").astype(str).str.upper()
    hour = numbers["hour"].where(half == "", numbers["hour"] % 12 + 12 * (half == "PM"))
    seconds = (hour * 60 + numbers["minute"]) * 60 + numbers["seconds"]
    if (wrong := dates.isna() | (seconds > 86400) | (numbers[["minute", "seconds"]].max(axis=1) >= 60)).any():
        raise table.error(wrong.idxmax(), f'"{distinct[wrong.idxmax()]}" is not a date and time. {_FORM}')
    offsets = {}
    for row, text in parts["offset"].dropna().drop_duplicates().items():
        try:
            offsets[text] = time_zone(text).utcoffset(None)
        except ValueError:
            raise table.error(row, f'"{text}" is not an offset from UTC. {_FORM}') from None
    clock = dates + pd.to_timedelta(seconds.round(), unit="s")
    offset = pd.to_timedelta([offsets.get(text, pd.NaT) for text in parts["offset"]]).as_unit("ns")
    return clock.to_numpy(dtype="datetime64[ns]"), offset.to_numpy()


def _dates(table: Table, cells: pd.Series, numbers: pd.DataFrame, mark: pd.Series) -> pd.Series:
    first, second, third = numbers["first"], numbers["second"], numbers["third"]
    year_last = third > 31
    month_first = (second[year_last] > 12).any()
    day_first = (first[year_last] > 12).any() or (mark[year_last] == ".").all()
    if not day_first and not month_first and (unclear := year_last & (first != second)).any():
        row = unclear.idxmax()
        raise table.error(row, f'"{cells[row]}" may have the day or the month first. {_FORM}')
    month, day = (first, second) if month_first and not day_first else (second, first)
    year = third.where(year_last, first)
    fields = {"year": year, "month": month.where(year_last, second), "day": day.where(year_last, third)}
    dates = pd.to_datetime(pd.DataFrame(fields).astype(int), errors="coerce")
    return dates.where(year.between(1800, 2200))


def _localise(table: Table, clock: pd.Series, zone: str, series: pd.Series | None) -> pd.Series:
    repeat = pd.DataFrame({"clock": clock, "series": 0 if series is None else series[clock.index]}).duplicated()
    newest_first = clock.iloc[0] > clock.iloc[-1]
    summer = repeat if newest_first else ~repeat
    stamps = clock.dt.tz_localize(time_zone(zone), ambiguous=summer.to_numpy(), nonexistent="NaT")
    if (skipped := stamps.isna()).any():
        raise table.error(
            skipped.idxmax(),
            f"clocks in {zone} skip {clock[skipped.idxmax()]:%Y-%m-%d %H:%M}. "
            'If the file keeps standard time all year, give its zone as an offset, such as "+01:00".',
        )
    return stamps.dt.tz_convert("UTC")
