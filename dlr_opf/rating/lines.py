"""Each rated line in full: what the user gave, and stated defaults for the rest."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from dlr_opf.grid.elements import Branch
from dlr_opf.grid.line_table import LineData
from dlr_opf.inputs.errors import InputError
from dlr_opf.inputs.notes import Notes
from dlr_opf.rating.choice import is_within
from dlr_opf.rating.settings import RatingSettings
from dlr_opf.rating.spans import NO_STATION, Span, Surveyor
from dlr_opf.thermal.balance import Exposure, steady_ampacity_a
from dlr_opf.thermal.catalogue import bundled_catalogue
from dlr_opf.thermal.conductor import Conductor, wire
from dlr_opf.weather.station import Station

# Above about this, lines are built with bundles rather than with one thicker conductor.
_MOST_A_PER_CONDUCTOR = 1300
_MOST_ASSUMED_BUNDLE = 4


@dataclass(frozen=True, kw_only=True)
class RatedSpan:
    span: Span  # with its elevation and height filled in
    conductor: Conductor  # a stand-in, if the span names none
    multiple: float  # the line's current over that in one sub-conductor

    @property
    def altitude_m(self) -> float:
        return self.span.elevation_m + self.span.height_m


@dataclass(frozen=True, kw_only=True)
class RatedLine:
    branch: Branch
    spans: Sequence[RatedSpan]
    max_temperature_c: float
    equipment_limit_a: float
    design_a: float  # under the design weather

    @property
    def static_a(self) -> float:
        return self.branch.rating_mva / self.branch.mva_per_a


class LineBuilder:
    def __init__(self, surveyor: Surveyor, stations: Sequence[Station], settings: RatingSettings) -> None:
        self._surveyor, self._stations, self._settings = surveyor, stations, settings
        self._assumed: dict[str, list[str]] = defaultdict(list)

    def build_all(
        self, lines: Sequence[Branch], data: Mapping[str, LineData], spans: Mapping[str, Sequence[Span]], notes: Notes
    ) -> list[RatedLine]:
        built = [self._build(line, data.get(line.id, LineData()), spans.get(line.id, ())) for line in lines]
        for text, names in self._assumed.items():
            notes.assume_of("line", dict.fromkeys(names), text)
        return [line for line in built if line]

    def _assume(self, line: Branch, text: str) -> None:
        self._assumed[text].append(line.id)

    def _build(self, line: Branch, data: LineData, given: Sequence[Span]) -> RatedLine | None:
        ends = self._surveyor.ends(line)
        spans = self._surveyor.located(given) if given else self._surveyor.straight(line) if ends else []
        places = ends + [(span.latitude, span.longitude) for span in spans]
        if self._settings.bounds and not any(is_within(self._settings.bounds, *place) for place in places):
            return None
        spans = [
            replace(span, conductor=span.conductor or data.conductor) for span in spans or self._surveyor.at_stations()
        ]
        if math.isinf(line.rating_mva) and not all(span.conductor for span in spans):
            self._assume(line, "neither a rating nor a conductor, so no limit. Give one in grid.lines.")
            return None
        if math.isnan(line.voltage_kv):
            raise InputError(f'Line "{line.id}" has no voltage in the grid file. Give its voltage_kv in grid.lines.')
        if not given:
            self._assume(
                line,
                "no spans, so taken as straight between the buses. A bend can face the wind worse; give grid.spans."
                if ends
                else "no coordinates, so placed at the weather station, or at the worst of several. Give grid.buses.",
            )
        limit_c = data.max_temperature_c
        if limit_c is None:
            limit_c = self._settings.max_temperature_c
            self._assume(line, f"a conductor limit of {limit_c:g} degC, from rating.max_temperature_c.")
        rated = self._with_conductors(line, data, [self._completed(line, span) for span in spans], limit_c)
        return RatedLine(
            branch=line,
            spans=rated,
            max_temperature_c=limit_c,
            equipment_limit_a=data.equipment_limit_a,
            design_a=line.derating
            * min(s.multiple * self._design_a(s.conductor, limit_c, s.altitude_m) for s in rated),
        )

    def _completed(self, line: Branch, span: Span) -> Span:
        if math.isnan(span.azimuth_deg):
            angle_deg = self._settings.unknown_attack_angle_deg
            self._assume(line, f"no bearing, so the wind meets it at {angle_deg:g} degrees and the sun squarely.")
        if math.isnan(span.height_m):
            span = replace(span, height_m=self._settings.conductor_height_m)
        if math.isnan(span.elevation_m):
            station_m = math.nan if span.station == NO_STATION else self._stations[span.station].elevation_m
            self._assume(line, f"no elevation, so {'sea level' if math.isnan(station_m) else 'that of the station'}.")
            span = replace(span, elevation_m=0 if math.isnan(station_m) else station_m)
        return span

    def _with_conductors(self, line: Branch, data: LineData, spans: list[Span], limit_c: float) -> list[RatedSpan]:
        multiple = (data.bundle or 1) * line.circuits
        if data.bundle is None and any(span.conductor for span in spans):
            self._assume(line, "no bundle, so one conductor per phase.")
        if bare := [span for span in spans if span.conductor is None]:
            stand_in, scaled = self._stand_in(line, data, limit_c, max(s.elevation_m + s.height_m for s in bare))
        return [
            RatedSpan(span=span, conductor=span.conductor or stand_in, multiple=multiple if span.conductor else scaled)
            for span in spans
        ]

    def _stand_in(self, line: Branch, data: LineData, limit_c: float, altitude_m: float) -> tuple[Conductor, float]:
        """The catalogue's nearest conductor, and the multiple that makes the design weather give the static rating."""
        static_a = line.rating_mva / line.mva_per_a / line.derating if line.rating_mva else 0
        circuit_a = static_a / line.circuits
        bundle = data.bundle or min(_MOST_ASSUMED_BUNDLE, max(1, math.ceil(circuit_a / _MOST_A_PER_CONDUCTOR)))
        design_a = {each: self._design_a(each, limit_c, altitude_m) for each in bundled_catalogue().by_name.values()}
        nearest = min(design_a, key=lambda each: abs(design_a[each] - circuit_a / bundle))
        if design_a[nearest] == 0:
            raise InputError(
                f'Line "{line.id}" has no conductor, and at {limit_c:g} degC the design weather allows no current to '
                "scale one by. Name its conductor in grid.lines, or correct rating.design_weather."
            )
        self._assume(
            line,
            "no conductor, so the catalogue's nearest, scaled to give the static rating in rating.design_weather. "
            "If that rating was set for kinder weather, or by other equipment, the dynamic one is too high.",
        )
        return nearest, static_a / design_a[nearest]

    def _design_a(self, conductor: Conductor, limit_c: float, altitude_m: float) -> float:
        weather = self._settings.design_weather.model_dump()
        return steady_ampacity_a(
            wire(conductor), limit_c, Exposure(**weather, elevation_m=altitude_m, inclination_deg=0)
        )
