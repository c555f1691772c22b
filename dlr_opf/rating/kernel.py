"""The compiled loop over steps, lines and spans, for each way to rate a span."""

from collections.abc import Callable
from math import inf, isnan, nan
from typing import NamedTuple

import numpy as np

from dlr_opf.inputs.arrays import Flags, Floats, Integers
from dlr_opf.rating.exposure import SpanArrays, felt_by, has_weather, limit_of, series_of
from dlr_opf.thermal.balance import allowed_mean_c, steady_ampacity_a, steady_mean_c
from dlr_opf.thermal.compiling import equation, kernel
from dlr_opf.thermal.records import Limit, exposure_of, wire_of
from dlr_opf.thermal.transient import shortest_time_constant_s, through_c, transient_ampacity_a
from dlr_opf.weather.on_steps import DIRECTION, LEAD_H

FELT = ("air_temperature_c", "wind_speed_m_s", "attack_angle_deg", "irradiance_w_m2", "wind_direction_deg", "lead_h")


class Least(NamedTuple):
    """By step and line, over the spans that have weather. `felt` has a third axis, which follows FELT."""

    current_a: Floats
    span: Integers
    felt: Floats
    is_by_sag: Flags
    is_complete: Flags


class Emergency(NamedTuple):
    seconds: float
    limit_c: float  # NaN for each line's usual limit
    initial_a: Floats  # by step and line


# One conductor's ampacity and its worst sample, from the spans, a span, its samples, and what an emergency needs.
SpanRating = Callable[[SpanArrays, int, Floats, float, float, float], tuple[float, int]]


@equation
def _steady(spans: SpanArrays, span: int, samples: Floats, _: float, __: float, ___: float) -> tuple[float, int]:
    wire, least_a, worst = wire_of(spans.wire[span]), inf, 0
    for index in range(len(samples)):
        current_a = steady_ampacity_a(wire, limit_of(spans, span), felt_by(spans, span, samples[index]), spans.method)
        if current_a < least_a:
            least_a, worst = current_a, index
    return least_a, worst


@equation
def _periodic(spans: SpanArrays, span: int, samples: Floats, _: float, __: float, ___: float) -> tuple[float, int]:
    series = series_of(spans, span, samples)
    current_a = transient_ampacity_a(wire_of(spans.wire[span]), limit_of(spans, span), series, spans.method, nan)
    return current_a, _steady(spans, span, samples, nan, nan, nan)[1]


@equation
def _emergency(
    spans: SpanArrays, span: int, samples: Floats, seconds: float, limit_c: float, initial_a: float
) -> tuple[float, int]:
    """The worst sample's weather holds before the emergency and all through it."""
    worst = _steady(spans, span, samples, nan, nan, nan)[1]
    series = series_of(spans, span, samples[worst : worst + 1])
    series[0, 6] = seconds
    wire, usual = wire_of(spans.wire[span]), limit_of(spans, span)
    initial_c = steady_mean_c(wire, initial_a, exposure_of(series[0]), spans.method)
    limit = usual if isnan(limit_c) else Limit(max(limit_c, usual.core_c), usual.mean_c)
    return transient_ampacity_a(wire, limit, series, spans.method, initial_c), worst


def _least_by(rate_span: SpanRating) -> Callable[[SpanArrays, Floats, Emergency], Least]:
    @kernel
    def least(spans: SpanArrays, samples: Floats, emergency: Emergency) -> Least:
        shape = (samples.shape[0], len(spans.first) - 1)
        found = Least(
            np.full(shape, inf),
            np.full(shape, -1, dtype=np.int64),
            np.full((*shape, len(FELT)), nan),
            np.zeros(shape, dtype=np.bool_),
            np.ones(shape, dtype=np.bool_),
        )
        for step in range(shape[0]):
            for line in range(shape[1]):
                line_a = emergency.initial_a[step, line] if emergency.seconds > 0 else 0.0
                limiting = worst = -1
                for span in range(spans.first[line], spans.first[line + 1]):
                    if not has_weather(spans, span, samples[step]):
                        found.is_complete[step, line] = False
                        continue
                    multiple, own = spans.multiple[span], samples[step, spans.station[span]]
                    initial_a = line_a / multiple if multiple > 0 else 0.0
                    one_a, sample = rate_span(spans, span, own, emergency.seconds, emergency.limit_c, initial_a)
                    if one_a * multiple < found.current_a[step, line]:
                        found.current_a[step, line], limiting, worst = one_a * multiple, span, sample
                if limiting >= 0:
                    _describe(found, step, line, spans, limiting, samples[step, spans.station[limiting], worst])
        return found

    return least


@equation
def _describe(found: Least, step: int, line: int, spans: SpanArrays, span: int, sample: Floats) -> None:
    exposure, limit = felt_by(spans, span, sample), limit_of(spans, span)
    for quantity, value in enumerate((*exposure[:4], sample[DIRECTION], sample[LEAD_H])):
        found.felt[step, line, quantity] = value
    one_a = found.current_a[step, line] / max(spans.multiple[span], 1e-9)
    found.is_by_sag[step, line] = allowed_mean_c(wire_of(spans.wire[span]), limit, one_a, spans.method) == limit.mean_c
    found.span[step, line] = span


@kernel
def lower_for_carried_heat(spans: SpanArrays, samples: Floats, found: Least) -> None:
    """A periodic rating counts on the cooling at its own step's end. The step before may have left a span hotter."""
    for line in range(len(spans.first) - 1):
        own = range(spans.first[line], spans.first[line + 1])
        # After a gap, and for what the first step passes on, a span counts as starting just under its limit.
        ceiling_c = np.array([spans.limit_c[span].min() - 1e-3 for span in own])
        start_c = ceiling_c.copy()
        for step in range(len(samples)):
            if not found.is_complete[step, line] or found.current_a[step, line] == 0:
                start_c[:] = ceiling_c
                continue
            series = [series_of(spans, span, samples[step, spans.station[span]]) for span in own]
            for at, span in enumerate(own):
                if step == 0:
                    break
                wire, limit = wire_of(spans.wire[span]), limit_of(spans, span)
                line_a = spans.multiple[span] * transient_ampacity_a(wire, limit, series[at], spans.method, start_c[at])
                if line_a < found.current_a[step, line]:
                    found.current_a[step, line] = line_a
                    weather = samples[step, spans.station[span]]
                    _describe(found, step, line, spans, span, weather[_steady(spans, span, weather, nan, nan, nan)[1]])
            for at, span in enumerate(own):
                wire, one_a = wire_of(spans.wire[span]), found.current_a[step, line] / spans.multiple[span]
                tau_s = shortest_time_constant_s(wire, series[at], spans.method)
                start_c[at] = min(
                    ceiling_c[at], through_c(wire, series[at], spans.method, start_c[at], one_a, tau_s)[0]
                )


NO_EMERGENCY = Emergency(0.0, nan, np.empty((0, 0)))
least_steady, least_periodic, least_emergency = map(_least_by, (_steady, _periodic, _emergency))
