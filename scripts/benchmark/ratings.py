"""Ratings against linerate and thermohl, and their time and memory over years."""

import json
from pathlib import Path

import linerate
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pvlib.solarposition import equation_of_time_pvcdrom
from thermohl import solver as thermohl

import dlr_opf
from scripts.benchmark.measuring import command, in_turns, report
from tests.support import build

DRAKE = dlr_opf.conductor("Drake")
LIMIT_C, HEIGHT_M, YEAR_H = 80, 10, 8760
START = pd.Timestamp("2011-01-01T00:00Z")


def write_study(lines, spans_per_line, stations, hours):
    """Random spans of Drake and random weather, under a clear sky. Gives the tables of spans and of stations."""
    random = np.random.default_rng(5)
    places = pd.DataFrame(
        {"station": np.arange(stations).astype(str), "latitude": 48 + np.arange(stations) // 10 * 0.4}
    ).assign(longitude=6 + np.arange(stations) % 10 * 0.6)
    count = lines * spans_per_line
    near = places.iloc[np.arange(count) * stations // count]
    spans = pd.DataFrame({"line": np.arange(count) // spans_per_line + 1, "azimuth_deg": random.uniform(0, 180, count)})
    spans = spans.assign(
        **{key: near[key].to_numpy() + random.uniform(-0.1, 0.1, count) for key in ("latitude", "longitude")}
    )
    spans.assign(conductor="Drake").to_csv("spans.csv", index=False)
    build.case(branches=[build.branch(1, 2, 350)] * lines)
    writer = None
    for first_h in range(0, hours, 730):
        times = pd.date_range(START + pd.Timedelta(hours=first_h), periods=min(730, hours - first_h), freq="h")
        rows = pd.DataFrame({"time": times}).merge(places, how="cross")
        rows["air_temperature_c"] = random.uniform(-10, 35, len(rows)).round(1)
        rows["wind_speed_m_s"] = (4 * random.weibull(2, len(rows))).round(1)
        rows["wind_direction_deg"] = random.uniform(0, 360, len(rows)).round()
        table = pa.Table.from_pandas(rows)
        writer = writer or pq.ParquetWriter("weather.parquet", table.schema)
        writer.write_table(table)
    writer.close()
    Path("study.toml").write_text(
        '[grid]\nfile = "grid.m"\nspans = "spans.csv"\n[weather]\nfiles = ["weather.parquet"]'
    )
    return spans.assign(station=near["station"].to_numpy())


def linerate_model(rows):
    """One span-hour in each row. linerate finds a span's bearing from its towers."""
    (cool_c, cool), (warm_c, warm) = DRAKE.resistance_ohm_per_km.items()
    sizes_m = (DRAKE.core_diameter_mm / 1e3, DRAKE.diameter_mm / 1e3, DRAKE.strand_diameter_mm / 1e3)
    surface = DRAKE.emissivity, DRAKE.absorptivity
    conductor = linerate.Conductor(*sizes_m, *surface, cool_c, warm_c, cool / 1e3, warm / 1e3, np.nan, 1, 0, 1)
    latitude, longitude, bearing_rad = (
        rows.latitude.to_numpy(),
        rows.longitude.to_numpy(),
        np.radians(rows.azimuth_deg.to_numpy()),
    )
    north, east = 1e-3 * np.cos(bearing_rad), 1e-3 * np.sin(bearing_rad) / np.cos(np.radians(latitude))
    towers = (linerate.Tower(longitude + sign * east, latitude + sign * north, HEIGHT_M) for sign in (-1, 1))
    air_c, direction_rad = rows.air_temperature_c.to_numpy(), np.radians(rows.wind_direction_deg.to_numpy())
    weather = linerate.Weather(air_c, direction_rad, rows.wind_speed_m_s.to_numpy(), ground_albedo=0.2)
    middles = rows.solar_middle.to_numpy()
    return linerate.Cigre601(linerate.Span(conductor, *towers, 1), weather, middles, max_reynolds_number=50_000)


def thermohl_a(weather):
    """By IEEE 738, which is the model that it shares with us."""
    (cool_c, cool), (warm_c, warm) = DRAKE.resistance_ohm_per_km.items()
    given = {
        "altitude": HEIGHT_M,
        "ambient_temperature": weather["air_temperature_c"],
        "wind_speed": weather["wind_speed_m_s"],
        "wind_azimuth": weather["attack_angle_deg"],
        "solar_irradiance": weather["irradiance_w_m2"],
        "outer_diameter": DRAKE.diameter_mm / 1e3,
        "solar_absorptivity": DRAKE.absorptivity,
        "emissivity": DRAKE.emissivity,
        **{"temp_low": cool_c, "linear_resistance_temp_low": cool / 1e3},
        **{"temp_high": warm_c, "linear_resistance_temp_high": warm / 1e3},
    }
    return thermohl.ieee(given).steady_intensity(LIMIT_C, tol=1e-2, return_power=False)["transit"]


def against_peers():
    """`rate` has the reading of its files in its time, and the peers have not."""
    spans = write_study(lines=100, spans_per_line=60, stations=10, hours=YEAR_H)
    records = pd.read_parquet("weather.parquet").drop(columns=["latitude", "longitude"])
    # linerate leaves out the equation of time, so it gets its stamps with that added.
    late_min = 30 + equation_of_time_pvcdrom(records.time.dt.dayofyear)
    records["solar_middle"] = (records.time + pd.to_timedelta(late_min, unit="min")).dt.tz_convert(None)
    rows = spans[spans.line <= 2].merge(records, on="station")
    model = linerate_model(rows)
    weather = {
        **{key: rows[key].to_numpy() for key in ("air_temperature_c", "wind_speed_m_s")},
        "attack_angle_deg": (rows.wind_direction_deg - rows.azimuth_deg).to_numpy() % 360,
        "irradiance_w_m2": model.compute_solar_heating() / DRAKE.absorptivity / (DRAKE.diameter_mm / 1e3),
    }

    def ampacity(name):
        return lambda: dlr_opf.ampacity(DRAKE, max_temperature_c=LIMIT_C, elevation_m=HEIGHT_M, model=name, **weather)

    dlr_opf.rate(dlr_opf.load_study(".", {"horizon.hours": 1}))
    ampacity("cigre601")()
    (linerate_s, linerate_a), (cigre_s, cigre_a), (rate_s, rated), (thermohl_s, peer_a), (ieee_s, ieee_a) = in_turns(
        3,
        lambda: linerate_model(rows).compute_steady_state_ampacity(LIMIT_C, tolerance=1),
        ampacity("cigre601"),
        lambda: dlr_opf.rate("."),
        lambda: thermohl_a(weather),
        ampacity("ieee738"),
    )
    gap_a = abs(cigre_a - linerate_a).max()
    report(
        f"ampacity, {len(rows):,} span-hours",
        f"{linerate_s / cigre_s:.0f} times linerate ({cigre_s:.3f} s against {linerate_s:.2f} s); within {gap_a:.2f} A",
        linerate_s / cigre_s >= 50 and gap_a <= 1,
    )
    gap = abs(ieee_a / peer_a - 1).max()
    report("ampacity by IEEE 738", f"{thermohl_s / ieee_s:.0f} times thermohl; within {100 * gap:.2f} %", gap < 0.005)
    least_a = rows.assign(a=linerate_a).groupby(["time", "line"]).a.min()
    gap = abs(rated.table("ratings", elements=[1, 2]).dynamic_a.to_numpy() / least_a.to_numpy() - 1).max()
    ratio = len(spans) * YEAR_H / rate_s / (len(rows) / linerate_s)
    report(
        f"rate, {len(spans) * YEAR_H:,} span-hours",
        f"{ratio:.0f} times linerate's span-hours a second ({rate_s:.2f} s); within {100 * gap:.2f} %",
        ratio >= 50 and gap < 0.01,
    )


def over_years():
    """The weather file grows with the horizon."""
    runs = []
    for hours in (1, YEAR_H, 10 * YEAR_H):
        write_study(lines=500, spans_per_line=40, stations=100, hours=hours)
        runs.append(command("rate", ".", "--out", hours, "--json"))
        assert json.loads(runs[-1].output)["steps"] == hours
    _, year, decade = runs
    report("20,000 spans for a year", f"{year.seconds:.1f} s, {year.peak_mb:.0f} MB", year.peak_mb <= 1000)
    longer, larger = decade.seconds / year.seconds, decade.peak_mb / year.peak_mb
    report(
        "for ten years", f"{longer:.1f} times the time, {larger:.2f} times the memory", longer <= 11 and larger <= 1.3
    )
