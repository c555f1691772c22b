"""Where each line runs: its spans, from the span table or by default, each with its weather station."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from dlr_opf.grid.elements import Branch, Grid
from dlr_opf.grid.geodesy import Places, cut_straight, distance_km
from dlr_opf.grid.line_table import CONDUCTOR, LINE, named_conductor
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.tables import ELEVATION, LATITUDE, LONGITUDE, Column, Source, read_table, required
from dlr_opf.rating.clearance import SAG_COLUMNS, Hanging, read_hangings
from dlr_opf.thermal.catalogue import Catalogue
from dlr_opf.thermal.conductor import Conductor
from dlr_opf.weather.station import Station

COLUMNS = (
    LINE,
    Column("span", "text"),
    required(LATITUDE),
    required(LONGITUDE),
    Column("azimuth_deg", low=-360, high=360),
    ELEVATION,
    Column("height_m", low=1, high=300),
    Column("inclination_deg", low=0, high=80),
    Column("roughness_m", low=1e-4, high=3),
    Column("displacement_m", low=0, high=40),
    Column("shelter", low=0, high=1),
    Column("length_m", low=5, high=6000),
    *SAG_COLUMNS,
    CONDUCTOR,
)
NO_STATION = -1
_PIECE_KM = 0.5


@dataclass(frozen=True, kw_only=True)
class Span:
    """NaN marks what is not known."""

    name: str
    latitude: float
    longitude: float
    azimuth_deg: float = math.nan
    elevation_m: float = math.nan
    height_m: float = math.nan
    inclination_deg: float = 0.0
    roughness_m: float = math.nan
    displacement_m: float = math.nan
    shelter: float = math.nan
    length_m: float = math.nan
    hanging: Hanging | None = None
    conductor: Conductor | None = None
    station: int = NO_STATION
    distance_km: float = 0.0  # to the nearest station


def read_spans(source: Source, grid: Grid, catalogue: Catalogue, notes: Notes) -> dict[str, list[Span]]:
    table = read_table(source, "grid.spans", COLUMNS, notes).with_ids("line", grid.branches, unique=False)
    numbers = (table.frame.groupby("line").cumcount() + 1).astype(str)
    table = replace(table, frame=table.frame.assign(span=table.frame["span"].mask(table.frame["span"] == "", numbers)))
    table.refuse_repeats("line", "span")
    spans: dict[str, list[Span]] = {}
    hangings = read_hangings(table)
    for row, cells in table.rows():
        figures = {key: value for key, value in cells.items() if key in Span.__dataclass_fields__}
        figures |= {"conductor": named_conductor(table, row, cells, catalogue), "hanging": hangings.get(row)}
        spans.setdefault(cells["line"], []).append(Span(name=cells["span"], **figures))
    return spans


class Surveyor:
    """Finds a line's spans and their stations."""

    def __init__(self, grid: Grid, stations: Sequence[Station], max_distance_km: float) -> None:
        self._grid, self._stations, self._max_distance_km = grid, stations, max_distance_km
        self._places = Places(np.array([s.latitude for s in stations]), np.array([s.longitude for s in stations]))

    def ends(self, line: Branch) -> list[tuple[float, float]]:
        """Latitude and longitude of those ends that have them."""
        buses = (self._grid.buses[line.from_bus], self._grid.buses[line.to_bus])
        return [(bus.latitude, bus.longitude) for bus in buses if not math.isnan(bus.latitude)]

    def located(self, spans: Sequence[Span]) -> list[Span]:
        stations, distances_km = self._places.nearest(*np.array([(span.latitude, span.longitude) for span in spans]).T)
        return [
            replace(span, station=self._within_reach(station, km), distance_km=km)
            for span, station, km in zip(spans, stations.tolist(), distances_km.tolist(), strict=True)
        ]

    def straight(self, line: Branch) -> list[Span]:
        """One span for each stretch that is nearest to one station. With one end known, a span at that end."""
        ends = self.ends(line)
        latitude, longitude, bearing_deg = cut_straight(ends[0], ends[-1], _PIECE_KM)
        stations, km = self._places.nearest(latitude, longitude)
        reach = list(map(self._within_reach, stations.tolist(), km.tolist()))
        spans: list[Span] = []
        length_km = distance_km(*ends[0], *ends[-1])
        for reached, group in groupby(range(len(km)), key=reach.__getitem__):
            pieces = list(group)
            middle = pieces[len(pieces) // 2]
            spans.append(
                Span(
                    name=str(len(spans) + 1),
                    latitude=latitude[middle],
                    longitude=longitude[middle],
                    azimuth_deg=bearing_deg[middle],
                    station=reached,
                    distance_km=km[pieces].max(),
                    length_m=max(1.0, 1000 * length_km * len(pieces) / len(km)),
                )
            )
        return spans

    def at_stations(self) -> list[Span]:
        """For a line with no place. It could be near any station, so it meets them all."""
        return [
            Span(name=station.name, latitude=station.latitude, longitude=station.longitude, station=index)
            for index, station in enumerate(self._stations)
        ] or [Span(name="1", latitude=math.nan, longitude=math.nan)]

    def _within_reach(self, station: int, away_km: float) -> int:
        return station if away_km <= self._max_distance_km else NO_STATION
