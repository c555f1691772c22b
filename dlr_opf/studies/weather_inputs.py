"""The weather that a study names, at the places that its grid needs."""

import hashlib
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path

from dlr_opf.grid.elements import Grid
from dlr_opf.grid.geodesy import cut_straight
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.tables import Source
from dlr_opf.rating.spans import Span
from dlr_opf.studies.loading import matching_files
from dlr_opf.studies.study import Study
from dlr_opf.weather.reading import read_stations
from dlr_opf.weather.station import Station

_PIECE_KM = 0.5  # as the lines are surveyed


def weather_sources(study: Study, key: str = "files") -> list[Source]:
    given = getattr(study.weather, key)
    files = dict.fromkeys(file for each in given if isinstance(each, Path) for file in matching_files(each))
    # A wildcard may catch the station table too.
    files.pop(study.weather.stations if isinstance(study.weather.stations, Path) else Path(), None)
    return [*files, *(each for each in given if not isinstance(each, Path))]


def wanted_places(grid: Grid, spans: Mapping[str, Sequence[Span]]) -> Iterator[tuple[float, float]]:
    """Latitude and longitude of each bus, and along each overhead line. Only gridded or fetched weather asks."""
    buses = {name: (bus.latitude, bus.longitude) for name, bus in grid.buses.items() if not math.isnan(bus.latitude)}
    yield from buses.values()
    for name, line in grid.branches.items():
        if spans.get(name):
            yield from ((span.latitude, span.longitude) for span in spans[name])
        elif line.kind == "overhead":
            course = grid.routes.get(name) or [buses[end] for end in (line.from_bus, line.to_bus) if end in buses]
            for start, end in pairwise(course):
                latitude, longitude, _ = cut_straight(start, end, _PIECE_KM)
                yield from zip(latitude.tolist(), longitude.tolist(), strict=True)


def study_stations(study: Study, key: str, places: Iterable[tuple[float, float]], notes: Notes) -> list[Station]:
    # One issue time for the weather says nothing of earlier forecasts.
    source = study.weather if key == "files" else study.weather.model_copy(update={"issued": None})
    needs_wind = study.rating.kind == "dynamic"
    return read_stations(weather_sources(study, key), source, notes, needs_wind=needs_wind, places=places)


class FetchedWeather:
    """It has no file to be known by, so its records stand for it."""

    def __init__(self, members: Iterable[Iterable[Station]]) -> None:
        digest = hashlib.sha256()
        for station in (each for stations in members for each in stations):
            digest.update(repr((station.name, station.member, station.elevation_m, station.wind_height_m)).encode())
            for numbers in station.records.rows():
                digest.update(numbers.tobytes())
        self.sha256 = digest.hexdigest()
