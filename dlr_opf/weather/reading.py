"""Weather files to stations. The format is told from the content."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from dlr_opf.inputs.errors import InputError
from dlr_opf.inputs.files import decode, read_bytes, read_text
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.stamps import show_time
from dlr_opf.inputs.tables import ELEVATION, LATITUDE, LONGITUDE, Column, Source, read_table, required
from dlr_opf.weather.settings import WeatherSettings
from dlr_opf.weather.shelf import Records, Shelf
from dlr_opf.weather.station import LEAD_NAME, Station
from dlr_opf.weather.station_table import PLACE, SAME_PLACE_DEG, STATION, table_stations
from dlr_opf.weather.typical_years import typical_year_reader

STATION_COLUMNS = (STATION, Column("file", "text"), required(LATITUDE), required(LONGITUDE), ELEVATION)
_HEAD_BYTES = 40_000
_FORMATS = "Give a TMY3 or EPW file, or a CSV or Parquet table with time, air_temperature_c and wind_speed_m_s."


def read_stations(
    sources: Sequence[Source],
    settings: WeatherSettings,
    notes: Notes,
    *,
    needs_wind: bool = True,
    places: Iterable[tuple[float, float]] = (),
) -> list[Station]:
    """One for each place and ensemble member. Where forecasts overlap, a stamp has a record for each lead time."""
    listed, shelf = _listed_places(settings.stations, notes), Shelf()
    pieces: dict[tuple[str, str], list[Station]] = {}
    for source in sources:
        year = _typical_year(source, shelf)
        for station in [year] if year else table_stations(source, settings, notes, shelf, needs_wind=needs_wind):
            station = _placed(station, listed)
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


def _typical_year(source: Source, shelf: Shelf) -> Station | None:
    """None for our own table."""
    if not isinstance(source, Path) or (content := read_bytes(source, _HEAD_BYTES)).startswith(b"PAR1"):
        return None
    if content.startswith((b"CDF", b"\x89HDF", b"GRIB", b"PK")):
        raise InputError(f"{source}: this format is not read. {_FORMATS}")
    head = decode(content, source)
    if reader := typical_year_reader(head):
        return reader(read_text(source), str(source), shelf)
    if head.strip() and not re.search(r"air.temp|wind.speed.m.s", head, re.IGNORECASE):
        raise InputError(f"{source}: this is not a weather format that is read. {_FORMATS}")
    return None


def _listed_places(source: Source | None, notes: Notes) -> dict[str, dict[str, Any]]:
    if source is None:
        return {}
    table = read_table(source, "weather.stations", STATION_COLUMNS, notes)
    table.refuse_repeats("station", "file")
    places = {}
    for row, cells in table.rows():
        if "station" not in cells and "file" not in cells:
            raise table.error(row, "neither station nor file is given. Fill in one.")
        place = {key: cells[key] for key in PLACE if key in cells}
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
    if len(parts) == 1:
        return first
    for part in parts[1:]:
        is_moved = max(abs(part.latitude - first.latitude), abs(part.longitude - first.longitude)) > SAME_PLACE_DEG
        if is_moved or part.standard_offset is not None or first.standard_offset is not None:
            reason = "at another place" if is_moved else "and a typical year cannot be joined to another record"
            raise InputError(
                f'{part.source}: station "{part.name}" is also in {first.source}, {reason}. Rename or leave out one.'
            )
    records = pd.concat([part.records.frame() for part in parts]).reset_index().drop_duplicates()
    if (repeated := records.duplicated(["time", LEAD_NAME])).any():
        stamp = records["time"][repeated].iloc[0]
        sources = " and ".join(part.source for part in parts if stamp in part.records.frame().index)
        raise InputError(f'{sources}: station "{first.name}" has two records for {show_time(stamp)}. Keep one.')
    return replace(
        first, records=Records(records.sort_values(["time", LEAD_NAME]).set_index("time"), first.records.shelf)
    )
