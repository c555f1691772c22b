"""The stations' records, set out on a study's steps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dlr_opf.inputs.arrays import Floats
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.steps import HOUR_NS, Period, Steps, overlap, period_of, record_ends_ns
from dlr_opf.weather.station import Station

# The last axis of Weather.samples: the quantities in their order, the lead time, when to place the sun, and how long
# the sample lasts, which is 0 for one that only pads the array.
AIR, SPEED, DIRECTION, GLOBAL, BEAM, DIFFUSE, LEAD_H, DAY_OF_YEAR, UTC_HOUR, SECONDS = range(10)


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
    if not stations:
        return Weather(stations, np.empty((len(steps), 0, 1, SECONDS + 1)))
    # A day's margin, because the local year may differ from the year in UTC.
    margin = pd.Timedelta(days=1)
    years = (steps.period.start - margin).year, (steps.period.end + margin).year
    each = [_samples(station.laid_on(*years), steps) for station in stations]
    most = max(samples.shape[1] for samples in each)
    padded = [np.pad(samples, ((0, 0), (0, most - samples.shape[1]), (0, 0)), mode="edge") for samples in each]
    for original, samples in zip(each, padded, strict=True):
        samples[:, original.shape[1] :, SECONDS] = 0
    weather = Weather(stations, np.stack(padded, axis=1))
    typical = [station.name for station in stations if station.standard_offset is not None]
    notes.assume_of(
        "station", typical, "a typical year, laid on the horizon's calendar; not the weather of those days."
    )
    return weather


def _samples(station: Station, steps: Steps) -> Floats:
    stamps = station.records.index
    found = overlap(stamps, steps)
    values = station.records.to_numpy()[found.record]
    values[..., GLOBAL:LEAD_H] = np.maximum(values[..., GLOBAL:LEAD_H], 0)
    # Measured irradiance is a mean over its record. A clear sky is worked out for the part that lies in the step.
    record_middle_ns = stamps.asi8 + (record_ends_ns(stamps, steps.minutes) - stamps.asi8) // 2
    part_middle_ns = found.start_ns + found.length_ns // 2
    part_middle_ns = np.where(found.length_ns > 0, part_middle_ns, part_middle_ns[:, :1])
    middle_ns = np.where(np.isnan(values[..., GLOBAL]), part_middle_ns, record_middle_ns[found.record])
    day_of_year = pd.to_datetime(middle_ns.ravel()).dayofyear.to_numpy().reshape(middle_ns.shape)
    samples = np.dstack([values, day_of_year, middle_ns % (24 * HOUR_NS) / HOUR_NS])
    samples = np.where((found.length_ns > 0)[..., None], samples, samples[:, :1])
    samples[~found.covered, :, AIR : SPEED + 1] = np.nan
    return np.dstack([samples, found.length_ns / 1e9])
