"""Weather files to stations. The format is told from the content."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from dlr_opf.inputs.errors import InputError
from dlr_opf.inputs.files import decode, read_bytes
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.stamps import read_stamps, show_time
from dlr_opf.inputs.tables import ELEVATION, LATITUDE, LONGITUDE, TIME, Column, Source, Table, read_table, required
from dlr_opf.weather.settings import WeatherSettings
from dlr_opf.weather.station import LEAD_NAME, QUANTITIES, QUANTITY_NAMES, Station
from dlr_opf.weather.typical_years import read_typical_year

_STATION = Column("station", "text")
_FORECAST = (Column("member", "text"), Column("issue_time", "stamp"))
COLUMNS = (TIME, _STATION, LATITUDE, LONGITUDE, ELEVATION, *QUANTITIES, *_FORECAST)
STATION_COLUMNS = (_STATION, Column("file", "text"), required(LATITUDE), required(LONGITUDE), ELEVATION)
_PLACE = ["latitude", "longitude", "elevation_m"]
_SAME_PLACE_DEG = 1e-3
_FORMATS = "Give a TMY3 or EPW file, or a CSV or Parquet table with time, air_temperature_c and wind_speed_m_s."


def read_stations(
    sources: Sequence[Source], settings: WeatherSettings, notes: Notes, *, needs_wind: bool = True
) -> list[Station]:
    """One for each place and ensemble member. Where forecasts overlap, a stamp has a record for each lead time."""
    places = _listed_places(settings.stations, notes)
    pieces: dict[tuple[str, str], list[Station]] = {}
    for source in sources:
        for station in _read(source, settings, notes, needs_wind):
            station = _placed(station, places)
            pieces.setdefault((station.name, station.member), []).append(station)
    stations = [_joined(parts) for parts in pieces.values()]
    first_at: dict[tuple[float, float], Station] = {}
    for station in stations:
        if (first := first_at.setdefault((station.latitude, station.longitude), station)).name != station.name:
            raise InputError(
                f'{station.source}: station "{station.name}" is at the same place as "{first.name}" in '
                f"{first.source}. Give both one name if they are one station, or else leave one out."
            )
    return stations


def _read(source: Source, settings: WeatherSettings, notes: Notes, needs_wind: bool) -> Iterator[Station]:
    if isinstance(source, Path) and (year := _typical_year(source)):
        yield year
        return
    columns = [replace(c, need="nothing") if c.name == "wind_speed_m_s" and not needs_wind else c for c in COLUMNS]
    table = read_table(source, "weather.files", columns, notes)
    names, members = _station_names(table), table.frame["member"]
    issued = _issue_times(table, settings)
    stamps = read_stamps(table, settings.timezone, "weather.timezone", series=names + members + issued.astype(str))
    frame = table.frame.assign(time=stamps, **{LEAD_NAME: (stamps - issued) / pd.Timedelta(hours=1)})
    for (name, member), rows in frame.groupby([names, members], sort=False):
        for column in _PLACE[:2]:
            first = rows[column].bfill().iloc[0]
            if (moved := (rows[column] - first).abs() > _SAME_PLACE_DEG).any():
                raise table.error(moved.idxmax(), f'station "{name}" has moved. Give each place a name of its own.')
        distinct = rows.drop_duplicates(["time", LEAD_NAME, *QUANTITY_NAMES])
        if (repeated := distinct.duplicated(["time", LEAD_NAME])).any():
            when = show_time(distinct.at[repeated.idxmax(), "time"])
            cure = "Keep one, or tell them apart by member or issue_time."
            raise table.error(repeated.idxmax(), f'station "{name}" has a second record for {when}. {cure}')
        latitude, longitude, elevation_m = rows[_PLACE].bfill().iloc[0]
        records = distinct.set_index("time")[[*QUANTITY_NAMES, LEAD_NAME]]
        yield Station(name, table.name, latitude, longitude, elevation_m, records, member=member)


def _typical_year(path: Path) -> Station | None:
    """None for our own table."""
    content = read_bytes(path)
    if content.startswith(b"PAR1"):
        return None
    if content.startswith((b"CDF", b"\x89HDF", b"GRIB", b"PK")):
        raise InputError(f"{path}: this format is not read. {_FORMATS}")
    text = decode(content, path)
    year = read_typical_year(text, str(path))
    if year is None and text.strip() and not re.search(r"air.temp|wind.speed.m.s", text[:20_000], re.IGNORECASE):
        raise InputError(f"{path}: this is not a weather format that is read. {_FORMATS}")
    return year


def _issue_times(table: Table, settings: WeatherSettings) -> pd.Series:
    cells = table.frame["issue_time"]
    if (empty := cells.isna() | (cells.astype(str) == "")).all():
        return pd.Series(settings.issued, index=cells.index, dtype="datetime64[ns, UTC]")
    if empty.any():
        raise table.error(empty.idxmax(), "issue_time is empty. Give it in every row.")
    # Each row is its own series, so an issue in the hour that daylight saving repeats counts as the earlier.
    return read_stamps(table, settings.timezone, "weather.timezone", cells.index.to_series(), "issue_time")


def _station_names(table: Table) -> pd.Series:
    """The station column; without one, the place; without that, the file."""
    frame = table.frame
    if (unnamed := frame["station"] == "").all():
        place = frame["latitude"].round(4).astype(str) + ", " + frame["longitude"].round(4).astype(str)
        return place.where(frame["latitude"].notna(), Path(table.name).name)
    if unnamed.any():
        raise table.error(unnamed.idxmax(), "station is empty. Name it in every row.")
    return frame["station"]


def _listed_places(source: Source | None, notes: Notes) -> dict[str, dict[str, Any]]:
    if source is None:
        return {}
    table = read_table(source, "weather.stations", STATION_COLUMNS, notes)
    table.refuse_repeats("station", "file")
    places = {}
    for row, cells in table.rows():
        if "station" not in cells and "file" not in cells:
            raise table.error(row, "neither station nor file is given. Fill in one.")
        place = {key: cells[key] for key in _PLACE if key in cells}
        if "file" in cells:
            name = {"name": cells["station"]} if "station" in cells else {}
            places[Path(cells["file"].replace("\\", "/")).name] = place | name
        if "station" in cells:
            places[cells["station"]] = place
    return places


def _placed(station: Station, places: dict[str, dict[str, Any]]) -> Station:
    station = replace(station, **places.get(station.name, places.get(Path(station.source).name, {})))
    if math.isnan(station.latitude + station.longitude):
        raise InputError(
            f'{station.source}: station "{station.name}" has no place. '
            "Add latitude and longitude columns, or list it under weather.stations."
        )
    return station


def _joined(parts: list[Station]) -> Station:
    """One station's record from several files, such as one for each year."""
    first = parts[0]
    for part in parts[1:]:
        is_moved = max(abs(part.latitude - first.latitude), abs(part.longitude - first.longitude)) > _SAME_PLACE_DEG
        if is_moved or part.standard_offset is not None or first.standard_offset is not None:
            reason = "at another place" if is_moved else "and a typical year cannot be joined to another record"
            raise InputError(
                f'{part.source}: station "{part.name}" is also in {first.source}, {reason}. Rename or leave out one.'
            )
    records = pd.concat([part.records for part in parts]).rename_axis("time").reset_index().drop_duplicates()
    if (repeated := records.duplicated(["time", LEAD_NAME])).any():
        stamp = records["time"][repeated].iloc[0]
        sources = " and ".join(part.source for part in parts if stamp in part.records.index)
        raise InputError(f'{sources}: station "{first.name}" has two records for {show_time(stamp)}. Keep one.')
    return replace(first, records=records.sort_values(["time", LEAD_NAME]).set_index("time"))
