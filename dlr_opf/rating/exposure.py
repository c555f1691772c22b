"""The spans as arrays for compiled code, and the weather that each one feels."""

from collections.abc import Sequence
from math import isnan, nan
from typing import Any, NamedTuple

import numpy as np

from dlr_opf.inputs.arrays import Floats, Integers
from dlr_opf.rating.lines import RatedLine
from dlr_opf.rating.settings import RatingSettings
from dlr_opf.rating.spans import NO_STATION
from dlr_opf.rating.terrain import Terrain, wind_factor
from dlr_opf.thermal import sun as sunshine
from dlr_opf.thermal.compiling import equation
from dlr_opf.thermal.conductor import wire
from dlr_opf.thermal.records import IEC61597, PRESIC, Exposure, Limit, Method, Wire, folded_angle_deg
from dlr_opf.weather.on_steps import AIR, BEAM, DAY_OF_YEAR, DIFFUSE, DIRECTION, GLOBAL, SECONDS, SPEED, UTC_HOUR
from dlr_opf.weather.settings import WeatherSettings

_SUN_CLIMB_PER_S = 7.3e-5  # the fastest that the sine of its altitude changes


class SpanArrays(NamedTuple):
    """Line n has the spans from first[n] up to first[n + 1]."""

    first: Integers
    station: Integers
    latitude: Floats
    longitude: Floats
    azimuth_deg: Floats
    inclination_deg: Floats
    altitude_m: Floats
    wind_factor: Floats
    air_offset_k: Floats
    wire: Floats
    limit_c: Floats
    multiple: Floats
    length_m: Floats
    method: Method
    sky: sunshine.Sky
    unknown_attack_angle_deg: float
    # Speed, attack angle and daytime irradiance that take the place of the weather's; NaN to use the weather's own.
    fixed: tuple[float, float, float] = (nan, nan, nan)


def span_arrays(lines: Sequence[RatedLine], settings: RatingSettings, source: WeatherSettings) -> SpanArrays:
    def floats(values: Any, *shape: int) -> Floats:
        return np.array(list(values), dtype=float).reshape(len(rated), *shape)

    rated = [span for line in lines for span in line.spans]
    spans = [each.span for each in rated]
    measured = source.wind_height_m, Terrain(source.roughness_m, source.displacement_m)
    # Without every length on a line, its spans count equally.
    lengths_m = [[each.span.length_m for each in line.spans] for line in lines]
    return SpanArrays(
        first=np.cumsum([0, *(len(line.spans) for line in lines)], dtype=np.int64),
        station=np.array([span.station for span in spans], dtype=np.int64),
        latitude=floats(span.latitude for span in spans),
        longitude=floats(span.longitude for span in spans),
        azimuth_deg=floats(span.azimuth_deg for span in spans),
        inclination_deg=floats(span.inclination_deg for span in spans),
        altitude_m=floats(span.elevation_m + span.height_m for span in spans),
        wind_factor=floats(
            s.shelter * wind_factor(*measured, s.height_m, Terrain(s.roughness_m, s.displacement_m)) for s in spans
        ),
        air_offset_k=floats(each.air_offset_k for each in rated),
        wire=floats((wire(each.conductor) for each in rated), len(Wire._fields)),
        limit_c=floats((each.limit for each in rated), len(Limit._fields)),
        multiple=floats(each.multiple for each in rated),
        length_m=floats(m for line in lengths_m for m in ([1] * len(line) if isnan(sum(line)) else line)),
        method=settings.method,
        sky=sunshine.Sky(float(settings.albedo), float(settings.clearness), settings.atmosphere == "industrial"),
        unknown_attack_angle_deg=float(settings.unknown_attack_angle_deg),
    )


@equation
def limit_of(spans: SpanArrays, span: int) -> Limit:
    return Limit(spans.limit_c[span, 0], spans.limit_c[span, 1])


@equation
def has_weather(spans: SpanArrays, span: int, stations: Floats) -> bool:
    if spans.station[span] == NO_STATION:
        return False
    total = 0.0
    for sample in stations[spans.station[span]]:
        total += sample[AIR] + (sample[SPEED] if isnan(spans.fixed[0]) else 0.0)
    return not isnan(total)


@equation
def felt_by(spans: SpanArrays, span: int, sample: Floats) -> Exposure:
    day = sample[DAY_OF_YEAR]
    hour = sunshine.solar_hour(day, sample[UTC_HOUR], spans.longitude[span])
    sun = sunshine.sun_position(day, hour, spans.latitude[span])
    speed_m_s, angle_deg, irradiance_w_m2 = spans.fixed
    if isnan(speed_m_s):
        turn_deg = sample[DIRECTION] - spans.azimuth_deg[span]
        speed_m_s = sample[SPEED] * spans.wind_factor[span]
        angle_deg = spans.unknown_attack_angle_deg if isnan(turn_deg) else folded_angle_deg(turn_deg)
        irradiance_w_m2 = _irradiance_w_m2(spans, span, sample, sun)
    elif sun.up + _SUN_CLIMB_PER_S * sample[SECONDS] / 2 <= 0:
        irradiance_w_m2 = 0.0
    air_c = sample[AIR] + spans.air_offset_k[span]
    return Exposure(air_c, speed_m_s, angle_deg, irradiance_w_m2, spans.altitude_m[span], spans.inclination_deg[span])


@equation
def _irradiance_w_m2(spans: SpanArrays, span: int, sample: Floats, sun: sunshine.Sun) -> float:
    model, azimuth_deg = spans.method.model, spans.azimuth_deg[span]
    if not isnan(sample[GLOBAL]) and model in (IEC61597, PRESIC):
        return sample[GLOBAL]
    if not isnan(sample[BEAM] + sample[DIFFUSE]):
        beam_w_m2, diffuse_w_m2 = sample[BEAM], sample[DIFFUSE]
    elif not isnan(sample[GLOBAL]):
        beam_w_m2, diffuse_w_m2 = sunshine.split_global_w_m2(sample[GLOBAL], sun, sample[DAY_OF_YEAR])
    else:
        return sunshine.clear_sky_w_m2(model, spans.sky, sun, azimuth_deg, spans.altitude_m[span])
    return sunshine.conductor_irradiance_w_m2(beam_w_m2, diffuse_w_m2, sun, azimuth_deg, spans.sky.albedo)


@equation
def series_of(spans: SpanArrays, span: int, samples: Floats) -> Floats:
    """Each sample's Exposure and then its seconds, as the transient equations take them."""
    series = np.empty((len(samples), 7))
    for index, sample in enumerate(samples):
        for quantity, value in enumerate(felt_by(spans, span, sample)):
            series[index, quantity] = value
        series[index, 6] = sample[SECONDS]
    return series
