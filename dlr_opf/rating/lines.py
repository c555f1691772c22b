"""A rated line in full, and its rating in fixed weather."""

from collections.abc import Sequence
from dataclasses import dataclass

from dlr_opf.grid.elements import Branch
from dlr_opf.rating.settings import DesignWeather
from dlr_opf.rating.spans import NO_STATION, Span
from dlr_opf.thermal.balance import steady_ampacity_a
from dlr_opf.thermal.conductor import Conductor, wire
from dlr_opf.thermal.records import Exposure, Limit, Method


@dataclass(frozen=True, kw_only=True)
class RatedSpan:
    span: Span  # with its defaults filled in
    conductor: Conductor  # a stand-in, if the span names none
    multiple: float  # the line's current over that in one sub-conductor
    limit: Limit
    air_offset_k: float  # from the station's elevation to the span's

    def rating_a(self, weather: DesignWeather, method: Method) -> float:
        altitude_m = self.span.elevation_m + self.span.height_m
        exposure = Exposure(**vars(weather), elevation_m=altitude_m, inclination_deg=self.span.inclination_deg)
        return self.multiple * steady_ampacity_a(wire(self.conductor), self.limit, exposure, method)


@dataclass(frozen=True, kw_only=True)
class RatedLine:
    branch: Branch
    spans: Sequence[RatedSpan]
    max_temperature_c: float
    equipment_limit_a: float
    design_a: float  # in the design weather

    @property
    def derating(self) -> float:
        return self.branch.derating

    @property
    def beyond_reach_km(self) -> float:
        """The greatest distance to a station among the spans that have none in reach; 0 if there are none such."""
        return max((each.span.distance_km for each in self.spans if each.span.station == NO_STATION), default=0)

    @property
    def static_a(self) -> float:
        return self.branch.rating_mva / self.branch.mva_per_a
