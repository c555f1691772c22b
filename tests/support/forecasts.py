"""Seeded weather, with forecasts whose errors grow with their lead time."""

import numpy as np
import pandas as pd

from tests.support.build import START, weather


def measured_and_forecast(days, seed, start=START, lead_days=2):
    """A forecast is issued each midnight."""
    random = np.random.default_rng(seed)
    count = 24 * (days + lead_days - 1)
    measured = weather(
        count,
        start,
        air_temperature_c=random.normal(15, 7, count),
        wind_speed_m_s=5 * random.weibull(2, count),
        wind_direction_deg=random.uniform(0, 360, count),
    )
    lead_h = np.tile(np.arange(24 * lead_days), days)
    forecast = measured.iloc[np.arange(days).repeat(24 * lead_days) * 24 + lead_h].reset_index(drop=True)
    errors = random.standard_normal((3, len(lead_h))) * (0.3 + lead_h / 24)
    return measured, forecast.assign(
        issue_time=forecast.time - pd.to_timedelta(lead_h, unit="h"),
        air_temperature_c=forecast.air_temperature_c + errors[0],
        wind_speed_m_s=forecast.wind_speed_m_s * np.exp(0.2 * errors[1]),
        wind_direction_deg=(forecast.wind_direction_deg + 15 * errors[2]) % 360,
    )
