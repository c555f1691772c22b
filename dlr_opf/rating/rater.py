"""From rated lines and weather to ratings: the heat balance, then each margin in turn."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from dlr_opf.inputs.arrays import Flags, Floats
from dlr_opf.inputs.errors import InputError
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.steps import Steps
from dlr_opf.rating import remarks
from dlr_opf.rating.defaults import LineInputs, rated_lines
from dlr_opf.rating.exposure import SpanArrays, span_arrays
from dlr_opf.rating.kernel import (
    FELT,
    NO_EMERGENCY,
    Emergency,
    Least,
    least_emergency,
    least_periodic,
    least_steady,
    lower_for_carried_heat,
)
from dlr_opf.rating.ratings import Ratings
from dlr_opf.rating.risk import LeadMargins, member_at_risk
from dlr_opf.rating.settings import DesignWeather
from dlr_opf.rating.stabilising import stabilised_a
from dlr_opf.rating.thermometer import LineThermometer
from dlr_opf.weather.doubts import note_doubts
from dlr_opf.weather.on_steps import AIR, DAY_OF_YEAR, SECONDS, UTC_HOUR, weather_on
from dlr_opf.weather.settings import WeatherSettings
from dlr_opf.weather.station import Station

_LIMITED_BY = np.array(["conductor", "sag", "static", "cap", "equipment", "fallback"], dtype=object)


class Rater:
    """`members` has the stations of each ensemble member: usually one set, which is empty without weather."""

    def __init__(
        self,
        inputs: LineInputs,
        members: Sequence[Sequence[Station]],
        source: WeatherSettings,
        steps: Steps,
        notes: Notes,
    ) -> None:
        self.inputs, self.members, self.source, self.steps = inputs, members, source, steps
        self.settings = inputs.settings
        if "seasonal" in (self.settings.kind, self.settings.static) and not steps.is_dated:
            raise InputError("Seasonal ratings need a date. Set horizon.start.")
        self.lines = rated_lines(inputs, members[0], notes)
        self.spans = span_arrays(self.lines, self.settings, source)
        self._weathers = [weather_on(stations, steps, notes) for stations in members]
        self.weather = self._weathers[0]
        for weather in self._weathers:
            note_doubts(weather, notes)

    @cached_property
    def static_a(self) -> Floats:
        """By step and line: the limits of the static scenario."""
        if self.settings.static == "grid":
            return np.tile(self._each("static_a"), (len(self.steps), 1))
        seasonal_a = self._seasonal(NO_EMERGENCY).current_a * [line.branch.derating for line in self.lines]
        return np.minimum(seasonal_a, self._each("equipment_limit_a"))

    def thermometer(self, step: int) -> LineThermometer:
        return LineThermometer([line.branch.id for line in self.lines], self.spans, self.weather.samples[step])

    def least(self, notes: Notes, emergency: Emergency = NO_EMERGENCY) -> Least:
        """The conductors' own ratings, before any margin."""
        is_periodic = self.settings.fast_wind == "transient" and self.weather.samples.shape[2] > 1
        loop = least_emergency if emergency.seconds else least_periodic if is_periodic else least_steady
        if self.settings.follows_weather:
            spans = self.spans if self.settings.kind == "dynamic" else self._in_fixed_wind(self.settings.design_weather)
            each = [loop(spans, weather.samples, emergency) for weather in self._weathers]
            if loop is least_periodic:
                for weather, found in zip(self._weathers, each, strict=True):
                    lower_for_carried_heat(spans, weather.samples, found)
            return member_at_risk(each, self.settings.risk_percent, notes)
        return self._seasonal(emergency)

    def rate(self, notes: Notes, margins: Mapping[str, LeadMargins] | None = None) -> Ratings:
        settings, static_a = self.settings, self.static_a
        least = self.least(notes) if settings.kind != "static" else self._static()
        factor, lacks_margin = self._factors(least, margins)
        remarks.note_method(self, notes)
        remarks.warn_of_idle_keys(settings, notes)
        remarks.warn_of_fallbacks(self, least.is_complete, lacks_margin & least.is_complete, notes)
        remarks.warn_of_extremes(self, least.current_a, notes)
        is_complete = least.is_complete & ~lacks_margin
        conductor_a = least.current_a * np.maximum(factor, np.finfo(float).tiny)
        fallback_a = self._fallback_a()
        # The spans that do have weather can only lower a fallback.
        falls_back = ~is_complete & (fallback_a <= conductor_a)
        cap_a = (
            np.full_like(static_a, np.inf)
            if settings.max_gain_percent is None
            else static_a * (1 + settings.max_gain_percent / 100)
        )
        equipment_a = np.broadcast_to(self._each("equipment_limit_a"), static_a.shape)
        raw_a = np.minimum.reduce([np.where(falls_back, fallback_a, conductor_a), cap_a, equipment_a])
        dynamic_a = stabilised_a(raw_a, self.steps, settings) if settings.stabilise else raw_a
        reasons = [least.is_by_sag, np.full(raw_a.shape, settings.kind == "static"), cap_a < conductor_a]
        reasons += [equipment_a < np.minimum(conductor_a, cap_a), ~is_complete]
        names = np.array([each.span.name for line in self.lines for each in line.spans] + [None], dtype=object)

        def emergency_a(minutes: float) -> Floats:
            """It keeps the share of the conductor's rating that the margins left of the steady one."""
            initial_a = np.nan_to_num(least.current_a, posinf=0) * settings.emergency_preload_percent / 100
            short_a = self.least(
                notes, Emergency(60.0 * minutes, float(settings.emergency_temperature_c or math.nan), initial_a)
            )
            with np.errstate(invalid="ignore", divide="ignore"):
                kept = np.where(raw_a > 0, dynamic_a / raw_a, 1) * factor
                allowed_a = np.minimum(short_a.current_a * kept, np.minimum(cap_a, equipment_a))
            return np.where(is_complete, np.maximum(allowed_a, dynamic_a), dynamic_a)

        return Ratings(
            steps=self.steps,
            lines=[line.branch for line in self.lines],
            static_a=static_a,
            dynamic_a=dynamic_a,
            raw_a=raw_a,
            limited_by=_LIMITED_BY[np.select(reasons[::-1], range(len(reasons), 0, -1))],
            span=names[np.where(falls_back, -1, least.span)],
            felt=np.where(falls_back[..., None], np.nan, least.felt),
            emergency_a={minutes: emergency_a(minutes) for minutes in settings.emergency_minutes},
        )

    def _fallback_a(self) -> Floats:
        """The design rating counts where there is no static one, or where that may know nothing of a sag limit."""
        may_sag = np.array([any(each.span.hanging for each in line.spans) for line in self.lines], dtype=bool)
        design_a = np.where(np.isinf(self.static_a) | may_sag, self._each("design_a"), np.inf)
        return np.minimum(self.static_a, design_a)

    def _each(self, figure: str) -> Floats:
        return np.array([getattr(line, figure) for line in self.lines], dtype=float)

    def _factors(self, least: Least, margins: Mapping[str, LeadMargins] | None) -> tuple[Floats, Flags]:
        """By step and line: the margins together, and whether past forecasts say nothing of this lead time."""
        settings = self.settings
        factor = np.full(
            least.current_a.shape, settings.safety_factor * (settings.gust_factor if settings.kind == "dynamic" else 1)
        )
        if settings.kind != "static":
            factor *= [line.branch.derating for line in self.lines]
        lacks_margin = np.zeros(factor.shape, dtype=bool)
        if margins is not None:
            for index, line in enumerate(self.lines):
                cut, lacks_margin[:, index] = margins[line.branch.id].at(least.felt[:, index, FELT.index("lead_h")])
                factor[:, index] *= cut
        return factor, lacks_margin

    def _in_fixed_wind(self, weather: DesignWeather) -> SpanArrays:
        fixed = float(weather.wind_speed_m_s), float(weather.attack_angle_deg), float(weather.irradiance_w_m2)
        return self.spans._replace(fixed=fixed)

    def _static(self) -> Least:
        shape = self.static_a.shape
        flags = np.zeros(shape, dtype=bool)
        return Least(self.static_a, np.full(shape, -1), np.full((*shape, len(FELT)), np.nan), flags, ~flags)

    def _seasonal(self, emergency: Emergency) -> Least:
        """Each month is rated once, as one endless day at one station that every span takes."""
        loop = least_emergency if emergency.seconds else least_steady
        months, first, of_step = np.unique(self.steps.starts.month, return_index=True, return_inverse=True)
        zeros = np.zeros_like(self.spans.latitude)
        rated = []
        for month, step in zip(months, first, strict=True):
            weather = self.settings.weather_of_month(month)
            sample = np.full((1, 1, 1, SECONDS + 1), np.nan)
            sample[..., [AIR, DAY_OF_YEAR, UTC_HOUR, SECONDS]] = weather.air_temperature_c, 1, 12, 86_400
            spans = self._in_fixed_wind(weather)._replace(
                station=zeros.astype(np.int64), latitude=zeros, longitude=zeros, air_offset_k=zeros
            )
            rated.append(loop(spans, sample, emergency._replace(initial_a=emergency.initial_a[step : step + 1])))
        return Least(*(np.concatenate(parts)[of_step] for parts in zip(*rated, strict=True)))
