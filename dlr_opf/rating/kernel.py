"""The compiled loops over steps, lines, spans and weather samples."""

from collections.abc import Sequence
from math import inf, isnan, log, nan
from typing import NamedTuple

import numpy as np

from dlr_opf.inputs.arrays import Flags, Floats, Integers
from dlr_opf.rating.lines import RatedLine
from dlr_opf.rating.settings import RatingSettings
from dlr_opf.rating.spans import NO_STATION
from dlr_opf.thermal.balance import (
    HOTTEST_C,
    Exposure,
    folded_angle_deg,
    resistance_ohm_m,
    steady_ampacity_a,
    steady_temperature_c,
    wire_of,
)
from dlr_opf.thermal.compiling import equation, kernel
from dlr_opf.thermal.conductor import wire
from dlr_opf.thermal.sun import (
    clear_sky_w_m2,
    conductor_irradiance_w_m2,
    solar_hour,
    split_global_w_m2,
    sun_position,
)
from dlr_opf.weather.on_steps import AIR, BEAM, DAY_OF_YEAR, DIFFUSE, DIRECTION, GLOBAL, SPEED, UTC_HOUR

OPEN_TERRAIN_ROUGHNESS_M = 0.03


class SpanArrays(NamedTuple):
    """Line n has the spans from first[n] up to first[n + 1]."""

    first: Integers
    station: Integers
    latitude: Floats
    longitude: Floats
    azimuth_deg: Floats
    altitude_m: Floats
    wind_factor: Floats
    wire: Floats
    max_temperature_c: Floats
    multiple: Floats
    weight: Floats
    albedo: float
    unknown_attack_angle_deg: float


def span_arrays(lines: Sequence[RatedLine], settings: RatingSettings, wind_height_m: float) -> SpanArrays:
    rated = [span for line in lines for span in line.spans]
    spans = [each.span for each in rated]
    return SpanArrays(
        first=np.cumsum([0, *(len(line.spans) for line in lines)], dtype=np.int64),
        station=np.array([span.station for span in spans], dtype=np.int64),
        latitude=np.array([span.latitude for span in spans], dtype=float),
        longitude=np.array([span.longitude for span in spans], dtype=float),
        azimuth_deg=np.array([span.azimuth_deg for span in spans], dtype=float),
        altitude_m=np.array([each.altitude_m for each in rated], dtype=float),
        wind_factor=np.array([_log_law_factor(span.height_m, wind_height_m) for span in spans], dtype=float),
        wire=np.array([wire(each.conductor) for each in rated], dtype=float).reshape(len(rated), 6),
        max_temperature_c=np.array([line.max_temperature_c for line in lines for _ in line.spans], dtype=float),
        multiple=np.array([each.multiple for each in rated], dtype=float),
        weight=np.array([span.weight for span in spans], dtype=float),
        albedo=float(settings.albedo),
        unknown_attack_angle_deg=float(settings.unknown_attack_angle_deg),
    )


def _log_law_factor(height_m: float, measured_at_m: float) -> float:
    return log(height_m / OPEN_TERRAIN_ROUGHNESS_M) / log(measured_at_m / OPEN_TERRAIN_ROUGHNESS_M)


@equation
def _exposure(spans: SpanArrays, span: int, sample: Floats) -> Exposure:
    day, altitude_m, azimuth_deg = sample[DAY_OF_YEAR], spans.altitude_m[span], spans.azimuth_deg[span]
    sun = sun_position(day, solar_hour(day, sample[UTC_HOUR], spans.longitude[span]), spans.latitude[span])
    if not isnan(sample[BEAM] + sample[DIFFUSE]):
        beam_w_m2, diffuse_w_m2 = sample[BEAM], sample[DIFFUSE]
    elif not isnan(sample[GLOBAL]):
        beam_w_m2, diffuse_w_m2 = split_global_w_m2(sample[GLOBAL], sun, day)
    else:
        beam_w_m2, diffuse_w_m2 = clear_sky_w_m2(sun, altitude_m, 1.0)
    turn_deg = sample[DIRECTION] - azimuth_deg
    return Exposure(
        sample[AIR],
        sample[SPEED] * spans.wind_factor[span],
        spans.unknown_attack_angle_deg if isnan(turn_deg) else folded_angle_deg(turn_deg),
        conductor_irradiance_w_m2(beam_w_m2, diffuse_w_m2, sun, azimuth_deg, spans.albedo),
        altitude_m,
        0.0,
    )


@equation
def _has_weather(spans: SpanArrays, span: int, stations: Floats) -> bool:
    if spans.station[span] == NO_STATION:
        return False
    total = 0.0
    for sample in stations[spans.station[span]]:
        total += sample[AIR] + sample[SPEED]
    return not isnan(total)


@kernel
def least_ampacities(spans: SpanArrays, samples: Floats) -> tuple[Floats, Integers, Floats, Flags]:
    """By step and line: the least over the spans that have weather, that span, its weather, and whether all had."""
    shape = (samples.shape[0], len(spans.first) - 1)
    least_a = np.full(shape, inf)
    limiting = np.full(shape, -1, dtype=np.int64)
    felt = np.full((*shape, 4), nan)
    complete = np.ones(shape, dtype=np.bool_)
    for step in range(shape[0]):
        for line in range(shape[1]):
            for span in range(spans.first[line], spans.first[line + 1]):
                if not _has_weather(spans, span, samples[step]):
                    complete[step, line] = False
                    continue
                for sample in samples[step, spans.station[span]]:
                    exposure = _exposure(spans, span, sample)
                    one_a = steady_ampacity_a(wire_of(spans.wire[span]), spans.max_temperature_c[span], exposure)
                    if one_a * spans.multiple[span] < least_a[step, line]:
                        least_a[step, line], limiting[step, line] = one_a * spans.multiple[span], span
                        for quantity in range(4):
                            felt[step, line, quantity] = exposure[quantity]
    return least_a, limiting, felt, complete


@kernel
def line_heating(spans: SpanArrays, stations: Floats, currents_a: Floats, reference_c: float) -> tuple[Floats, Floats]:
    """For one step, by line: the hottest span's temperature, and the resistance over that at `reference_c`."""
    hottest_c, factor = np.full(len(currents_a), -inf), np.zeros(len(currents_a))
    for line in range(len(currents_a)):
        hot_ohm = reference_ohm = 0.0
        for span in range(spans.first[line], spans.first[line + 1]):
            if not _has_weather(spans, span, stations) or spans.multiple[span] == 0:
                hottest_c[line] = hot_ohm = reference_ohm = nan
                break
            conductor, one_a = wire_of(spans.wire[span]), currents_a[line] / spans.multiple[span]
            for sample in stations[spans.station[span]]:
                temperature_c = steady_temperature_c(conductor, one_a, _exposure(spans, span, sample))
                hottest_c[line] = max(hottest_c[line], temperature_c)
                hot_ohm += spans.weight[span] * resistance_ohm_m(conductor, min(temperature_c, HOTTEST_C))
                reference_ohm += spans.weight[span] * resistance_ohm_m(conductor, reference_c)
        factor[line] = hot_ohm / reference_ohm
    return hottest_c, factor
