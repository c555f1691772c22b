"""The forecast or the archive for some places, from Open-Meteo's service."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import pandas as pd

from dlr_opf.inputs.arrays import Floats
from dlr_opf.inputs.errors import InputError, counted
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.steps import Period
from dlr_opf.weather.fields import Field
from dlr_opf.weather.gathering import Cell, Gatherer, cell_at
from dlr_opf.weather.open_meteo.answers import json_answers
from dlr_opf.weather.open_meteo.cache import Cache
from dlr_opf.weather.open_meteo.client import CALLS_A_MINUTE, Client
from dlr_opf.weather.open_meteo.variables import CURES, answer_fields
from dlr_opf.weather.settings import WeatherSettings
from dlr_opf.weather.shelf import Shelf
from dlr_opf.weather.station import Station

_VARIABLES = (
    "temperature_2m",
    "wind_speed_10m",
    "wind_direction_10m",
    "shortwave_radiation",
    "direct_normal_irradiance",
    "diffuse_radiation",
)
_DAY = pd.Timedelta(days=1)
_ARCHIVED_AFTER = 7 * _DAY  # the archive is about five days behind
_MOST_DAYS, _MOST_PLACES = 366, 50  # in one request
_KM_PER_DEG = 111.2


@dataclass(frozen=True)
class _Stretch:
    """Whole days in UTC, the last included."""

    first: pd.Timestamp
    last: pd.Timestamp
    is_archive: bool

    @property
    def calls_per_place(self) -> float:
        """The service counts ten variables for two weeks as one call, and no place as less."""
        return max(1.0, len(_VARIABLES) / 10 * ((self.last - self.first).days + 1) / 14)


def fetched_stations(
    places: Floats, period: Period, settings: WeatherSettings, notes: Notes, shelf: Shelf, *, needs_wind: bool
) -> Iterator[Station]:
    if len(places) == 0:
        raise InputError(
            "weather.provider needs places, and the grid has no coordinates. Give grid.buses or grid.spans."
        )
    cells, period = (
        _thinned(places, settings.provider_spacing_km),
        Period(period.start.floor("h"), period.end.ceil("h")),
    )
    # A study file may come from anyone, so the key never goes to an address that it names.
    key = None if settings.provider_url else os.environ.get("OPEN_METEO_API_KEY")
    client, cache = Client(settings.provider_timeout_s, key), Cache(settings.cache_minutes, notes)
    gatherer = Gatherer(CURES, settings.issued, notes, needs_wind=needs_wind)
    for stretch in _stretches(period):
        url = address(settings.provider_url, is_archive=stretch.is_archive, has_key=bool(key))
        query = {
            "hourly": ",".join(_VARIABLES),
            "start_date": f"{stretch.first:%Y-%m-%d}",
            "end_date": f"{stretch.last:%Y-%m-%d}",
            "timezone": "GMT",
            "wind_speed_unit": "ms",
            **({"models": settings.provider_model} if settings.provider_model else {}),
        }
        for cell, fields in _fetched(cells, stretch, url, query, client, cache, needs_wind):
            for field, values in fields:
                gatherer.add(field, {cell: 0}, values)
        notes.assume(
            f"The weather is Open-Meteo's {'archive' if stretch.is_archive else 'forecast'} (CC BY 4.0) at "
            f"{counted(len(cells), 'place')}, one in each square of {settings.provider_spacing_km:g} km. A model "
            "knows no local shelter. The wind and air of an instant hold for the hour after it."
        )
    return gatherer.stations(shelf, only=period)


def address(given: str | None, *, is_archive: bool, has_key: bool) -> str:
    """An address with no path is that of a whole server."""
    if given and urlsplit(given).path.strip("/"):
        return given
    server = given or f"https://{'customer-' * has_key}{'archive-' * is_archive}api.open-meteo.com"
    return f"{server.rstrip('/')}/v1/{'archive' if is_archive else 'forecast'}"


def _thinned(places: Floats, spacing_km: float) -> list[Cell]:
    """In each square, the place nearest to its middle. The middle itself might be on a hill, or at sea."""
    north = places[:, 0] * _KM_PER_DEG / spacing_km
    row_deg = np.clip((np.floor(north) + 0.5) * spacing_km / _KM_PER_DEG, -90, 90)
    spots = np.column_stack([north, places[:, 1] * _KM_PER_DEG * np.cos(np.radians(row_deg)) / spacing_km])
    order = np.argsort(np.hypot(*(spots % 1 - 0.5).T), kind="stable")
    firsts = np.unique(np.floor(spots[order]), axis=0, return_index=True)[1]
    return list(dict.fromkeys(cell_at(*place) for place in places[order[firsts]]))


def _stretches(period: Period) -> Iterator[_Stretch]:
    """The last hour's sunshine is stamped at its end, which may be on the next day."""
    first, last = period.start.floor("D"), period.end.floor("D")
    archived = pd.Timestamp.now("UTC").floor("D") - _ARCHIVED_AFTER
    while first <= last:
        end = min(last, first + _MOST_DAYS * _DAY, archived if first <= archived else last)
        yield _Stretch(first, end, is_archive=first <= archived)
        first = end + _DAY


def _fetched(
    cells: list[Cell],
    stretch: _Stretch,
    url: str,
    query: dict[str, str],
    client: Client,
    cache: Cache,
    needs_wind: bool,
) -> Iterator[tuple[Cell, list[tuple[Field, Floats]]]]:
    def fields_of(content: Any) -> list[tuple[Field, Floats]]:
        return list(answer_fields(next(json_answers([content], url)), needs_wind=needs_wind))

    lacking = []
    for cell in cells:
        fields = None
        with suppress(InputError):
            fields = (kept := cache.get([url, query, cell])) and fields_of(kept)
        if fields:
            yield cell, fields
        else:
            lacking.append(cell)
    size = min(_MOST_PLACES, int(CALLS_A_MINUTE / 2 / stretch.calls_per_place))
    for batch in (lacking[at : at + size] for at in range(0, len(lacking), size)):
        latitudes, longitudes = (",".join(f"{deg:.4f}" for deg in degrees) for degrees in zip(*batch, strict=True))
        where = {"latitude": latitudes, "longitude": longitudes}
        content = client.get(url, where | query, len(batch) * stretch.calls_per_place)
        answers = content if isinstance(content, list) else [content]
        found = list(map(fields_of, answers))
        if len(found) != len(batch):
            raise InputError(
                f"{url}: it answered for {counted(len(found), 'place')} of {len(batch)}. Check weather.provider_url."
            )
        for cell, answer, fields in zip(batch, answers, found, strict=True):
            is_whole = not any(np.isnan(values).any() for _, values in fields)
            cache.put([url, query, cell], answer, is_final=stretch.is_archive and is_whole)
            yield cell, fields
