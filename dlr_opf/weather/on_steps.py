"""The stations' records, set out on a study's steps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dlr_opf.inputs.arrays import Floats
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.steps import HOUR_NS, Period, Steps, overlap, period_of, record_ends_ns
from dlr_opf.thermal.compiling import kernel
from dlr_opf.thermal.sun import solar_hour, sun_position
from dlr_opf.weather.station import Station

# The last axis of Weather.samples: the quantities in their order, then when to place the sun.
AIR, SPEED, DIRECTION, GLOBAL, BEAM, DIFFUSE, DAY_OF_YEAR, UTC_HOUR = range(8)


@dataclass(frozen=True)
class Weather:
    """`samples` is [step, station, sample, quantity]. A step has a sample for each record that falls in it.

    Air temperature or wind speed is NaN in some sample wherever the records leave a gap.
    """

    stations: Sequence[Station]
    samples: Floats


def covered_period(stations: Sequence[Station], step_minutes: int) -> Period | None:
    """From the first record to the last. None where a typical year fits any calendar."""
    if any(station.standard_offset is not None for station in stations):
        return None
    periods = [period_of(station.records.index, step_minutes) for station in stations]
    return Period(min(period.start for period in periods), max(period.end for period in periods))


def weather_on(stations: Sequence[Station], steps: Steps, notes: Notes) -> Weather:
    # A day's margin, because the local year may differ from the year in UTC.
    margin = pd.Timedelta(days=1)
    years = (steps.period.start - margin).year, (steps.period.end + margin).year
    each = [_samples(station.laid_on(*years), steps) for station in stations]
    most = max(samples.shape[1] for samples in each)
    padded = [np.pad(samples, ((0, 0), (0, most - samples.shape[1]), (0, 0)), mode="edge") for samples in each]
    weather = Weather(stations, np.stack(padded, axis=1))
    typical = [station.name for station in stations if station.standard_offset is not None]
    notes.assume_of(
        "station", typical, "a typical year, laid on the horizon's calendar; not the weather of those days."
    )
    if most > 1:
        notes.assume("Where several weather records fall in one step, the step takes the lowest of their ratings.")
    _note_doubts(weather, notes)
    return weather


def _samples(station: Station, steps: Steps) -> Floats:
    stamps = station.records.index
    found = overlap(stamps, steps)
    values = station.records.to_numpy()[found.record]
    values[..., GLOBAL:] = np.maximum(values[..., GLOBAL:], 0)
    # Measured irradiance is a mean over its record. A clear sky is worked out for the part that lies in the step.
    record_middle_ns = stamps.asi8 + (record_ends_ns(stamps, steps.minutes) - stamps.asi8) // 2
    part_middle_ns = found.start_ns + found.length_ns // 2
    part_middle_ns = np.where(found.length_ns > 0, part_middle_ns, part_middle_ns[:, :1])
    middle_ns = np.where(np.isnan(values[..., GLOBAL]), part_middle_ns, record_middle_ns[found.record])
    day_of_year = pd.to_datetime(middle_ns.ravel()).dayofyear.to_numpy().reshape(middle_ns.shape)
    samples = np.dstack([values, day_of_year, middle_ns % (24 * HOUR_NS) / HOUR_NS])
    samples = np.where((found.length_ns > 0)[..., None], samples, samples[:, :1])
    samples[~found.covered, :, SPEED] = np.nan
    return samples


def _note_doubts(weather: Weather, notes: Notes) -> None:
    no_sun, no_direction, night_sun, radians = [], [], [], []
    for index, station in enumerate(weather.stations):
        samples = weather.samples[:, index].reshape(-1, UTC_HOUR + 1)
        samples = samples[~np.isnan(samples[:, AIR] + samples[:, SPEED])]
        directions = samples[samples[:, SPEED] > 0, DIRECTION]
        if (np.isnan(samples[:, GLOBAL]) & np.isnan(samples[:, BEAM] + samples[:, DIFFUSE])).any():
            no_sun.append(station.name)
        if np.isnan(directions).any():
            no_direction.append(station.name)
        if len(np.unique(directions)) > 10 and directions.max() < 6.3:
            radians.append(station.name)
        if _has_sun_at_night(samples, station.latitude, station.longitude):
            night_sun.append(station.name)
    notes.assume_of("station", no_sun, "a clear sky where no irradiance is given.")
    notes.assume_of("station", no_direction, "rating.unknown_attack_angle_deg where no wind direction is given.")
    notes.warn_of("station", radians, "every wind direction is below 6.3. If these are radians, convert to degrees.")
    notes.warn_of("station", night_sun, "sunshine at night. Check the time zone and the sign of the longitude.")


@kernel
def _has_sun_at_night(samples: Floats, latitude: float, longitude: float) -> bool:
    for sample in samples:
        if sample[GLOBAL] > 100:
            day = sample[DAY_OF_YEAR]
            if sun_position(day, solar_hour(day, sample[UTC_HOUR], longitude), latitude).up < -0.2:
                return True
    return False
