"""What the weather lacks, and signs of a wrong unit or zone that are not sure enough to stop for."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from dlr_opf.inputs.arrays import Floats
from dlr_opf.inputs.notes import Notes
from dlr_opf.thermal.compiling import kernel
from dlr_opf.thermal.sun import solar_hour, sun_position
from dlr_opf.weather.on_steps import (
    AIR,
    BEAM,
    DAY_OF_YEAR,
    DIFFUSE,
    DIRECTION,
    GLOBAL,
    LEAD_H,
    SPEED,
    UTC_HOUR,
    Weather,
)
from dlr_opf.weather.station import Station


def note_doubts(weather: Weather, notes: Notes) -> None:
    assumed, doubted = defaultdict(list), defaultdict(list)
    for index, station in enumerate(weather.stations):
        samples = weather.samples[:, index].reshape(-1, weather.samples.shape[-1])
        samples = samples[~np.isnan(samples[:, AIR] + samples[:, SPEED])]
        if (np.isnan(samples[:, GLOBAL]) & np.isnan(samples[:, BEAM] + samples[:, DIFFUSE])).any():
            assumed["a clear sky where no irradiance is given."].append(station.name)
        if np.isnan(samples[samples[:, SPEED] > 0, DIRECTION]).any():
            assumed["rating.unknown_attack_angle_deg where no wind direction is given."].append(station.name)
        for text in _doubts(station, samples):
            doubted[text].append(station.name)
    for text, names in assumed.items():
        notes.assume_of("station", names, text)
    for text, names in doubted.items():
        notes.warn_of("station", names, text)


def _doubts(station: Station, samples: Floats) -> Iterator[str]:
    records = station.records
    directions_deg = records["wind_direction_deg"]
    if directions_deg.nunique() > 10 and directions_deg.max() < 6.3:
        yield "every wind direction is below 6.3. If these are radians, convert to degrees."
    if (samples[:, LEAD_H] < 0).any():
        yield "the forecast was issued after some of its hours. Check weather.issued or issue_time."
    if records["wind_speed_m_s"].mean() > 15:
        yield "the wind averages over 15 m/s. If it is in km/h or knots, the ratings are far too high."
    sun_up = _sun_heights(samples, station.latitude, station.longitude)
    if ((samples[:, GLOBAL] > 100) & (sun_up < -0.2)).any():
        yield "sunshine at night. Check the time zone and the sign of the longitude."
    if (sun_up > 0.3).any() and records["irradiance_w_m2"].max() < 5:
        yield "no sunshine by day. If the irradiance is in kW/m2 or stands for no data, the ratings are too high."


@kernel
def _sun_heights(samples: Floats, latitude: float, longitude: float) -> Floats:
    hours = [solar_hour(sample[DAY_OF_YEAR], sample[UTC_HOUR], longitude) for sample in samples]
    return np.array([sun_position(samples[at, DAY_OF_YEAR], hours[at], latitude).up for at in range(len(samples))])
