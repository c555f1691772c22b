"""Weather files to stations. The format is told from the content."""

import math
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
from dlr_opf.weather.station import QUANTITIES, QUANTITY_NAMES, Station
from dlr_opf.weather.typical_years import read_typical_year

_STATION = Column("station", "text")
COLUMNS = (TIME, _STATION, LATITUDE, LONGITUDE, ELEVATION, *QUANTITIES)
STATION_COLUMNS = (_STATION, Column("file", "text"), required(LATITUDE), required(LONGITUDE), ELEVATION)
_PLACE = ["latitude", "longitude", "elevation_m"]
_SAME_PLACE_DEG = 1e-3


def read_stations(sources: Sequence[Source], settings: WeatherSettings, notes: Notes) -> list[Station]:
    places = _listed_places(settings.stations, notes)
    pieces: dict[str, list[Station]] = {}
    for source in sources:
        for station in _read(source, settings, notes):
            station = _placed(station, places)
            pieces.setdefault(station.name, []).append(station)
    stations = [_joined(parts) for parts in pieces.values()]
    first_at: dict[tuple[float, float], Station] = {}
    for station in stations:
        if (first := first_at.setdefault((station.latitude, station.longitude), station)) is not station:
            raise InputError(
                f'{station.source}: station "{station.name}" is at the same place as "{first.name}" in '
                f"{first.source}. Give both one name if they are one station, or else leave one out."
            )
    return stations


def _read(source: Source, settings: WeatherSettings, notes: Notes) -> Iterator[Station]:
    if isinstance(source, Path):
        content = read_bytes(source)
        if not content.startswith(b"PAR1") and (year := read_typical_year(decode(content, source), str(source))):
            yield year
            return
    table = read_table(source, "weather.files", COLUMNS, notes)
    names = _station_names(table)
    stamps = read_stamps(table, settings.timezone, "weather.timezone", series=names)
    for name, rows in table.frame.assign(time=stamps).groupby(names, sort=False):
        for column in _PLACE[:2]:
            first = rows[column].bfill().iloc[0]
            if (moved := (rows[column] - first).abs() > _SAME_PLACE_DEG).any():
                raise table.error(moved.idxmax(), f'station "{name}" has moved. Give each place a name of its own.')
        distinct = rows.drop_duplicates(["time", *QUANTITY_NAMES])
        if (repeated := distinct["time"].duplicated()).any():
            when = show_time(distinct.at[repeated.idxmax(), "time"])
            raise table.error(repeated.idxmax(), f'station "{name}" has a second record for {when}. Keep one.')
        latitude, longitude, elevation_m = rows[_PLACE].bfill().iloc[0]
        records = distinct.set_index("time")[QUANTITY_NAMES].sort_index()
        yield Station(str(name), table.name, latitude, longitude, elevation_m, records)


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
    if (repeated := records["time"].duplicated()).any():
        stamp = records["time"][repeated].iloc[0]
        sources = " and ".join(part.source for part in parts if stamp in part.records.index)
        raise InputError(f'{sources}: station "{first.name}" has two records for {show_time(stamp)}. Keep one.')
    return replace(first, records=records.set_index("time").sort_index())
