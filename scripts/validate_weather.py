"""Rate the demo grid in a year of ERA5, and measure the memory that gridded files take.

    python -m scripts.validate_weather [berlin] [memory]

`berlin` needs DLR_OPF_TEST_DATA. `memory` writes up to 2.2 GB to the folder for temporary files.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import xarray as xr

import dlr_opf
from scripts.benchmark.measuring import command

REACH_KM = 300


def berlin(folder):
    source = Path(os.environ["DLR_OPF_TEST_DATA"], "formats/weather/era5_time_layout.nc")
    # The profiles keep Central European Time, so the last hour of 2017 in UTC lies beyond them.
    year = {"horizon.start": "2017-01-01T00:00Z", "horizon.hours": 8759, "weather.max_distance_km": REACH_KM}
    demo = dlr_opf.init(folder / "demo")

    def study(weather, **keys):
        return dlr_opf.load_study(demo, year | {"weather.files": weather} | keys)

    began = time.perf_counter()
    results = dlr_opf.rate(study(source))
    ratings = results.ratings
    ratio = ratings.dynamic_a / ratings.static_a
    print(
        f"{len(ratings):,} line-hours in {time.perf_counter() - began:.1f} s; "
        f"{ratio.mean():.3f} times static, and below it in {100 * (ratio < 1).mean():.2f} %; "
        f"cells up to {results.spans.station_distance_km.max():.0f} km away"
    )
    with xr.open_dataset(source) as data:
        cells = data.assign(ssrd=data.ssrd.shift(time=-1)).to_dataframe().reset_index()
    table = pd.DataFrame(
        {
            "time": cells.time.dt.tz_localize("UTC"),
            **cells[["latitude", "longitude"]].astype(float).round(4),
            "air_temperature_c": cells.t2m - 273.15,
            "wind_speed_m_s": np.hypot(cells.u10, cells.v10),
            "wind_direction_deg": (270 - np.degrees(np.arctan2(cells.v10, cells.u10))) % 360,
            "irradiance_w_m2": cells.ssrd / 3600,
        }
    )
    apart_a = (dlr_opf.rate(study(table)).ratings.dynamic_a - ratings.dynamic_a).abs().max()
    print(f"The same weather as our table: at most {apart_a:.1e} A apart")
    steps = dlr_opf.run(study(source, **{"horizon.start": "2017-09-07T00:00Z", "horizon.hours": 72}), workers=1).steps
    print("7 to 9 September:", steps.groupby(["scenario", "status"], observed=True).size().to_dict())
    return apart_a < 1e-6 and set(steps.status) == {"optimal"} and "fallback" not in set(ratings.limited_by)


def europe(path, hours):
    """ERA5's cells from 30 to 75 N and from 25 W to 45 E, with made-up weather."""
    axes = {"time": np.arange(hours), "latitude": np.linspace(75, 30, 181), "longitude": np.linspace(-25, 45, 281)}
    random = np.random.default_rng(0)
    with h5netcdf.File(path, "w") as file:
        file.dimensions = {name: len(values) for name, values in axes.items()}
        for name, values in axes.items():
            file.create_variable(name, (name,), data=values)
        file["time"].attrs["units"] = "hours since 2017-01-01"
        for name, units, low, high in (("t2m", "K", 270, 300), ("u10", "m/s", -9, 9), ("v10", "m/s", -9, 9)):
            variable = file.create_variable(name, tuple(axes), "f4", chunks=(120, 61, 94))
            variable.attrs["units"] = units
            days = random.uniform(low, high, (120, 181, 281)).astype("f4")
            for first in range(0, hours, 120):
                variable[first : first + 120] = days


def memory(folder):
    demo, path, peaks_mb = dlr_opf.init(folder / "grid"), folder / "europe.nc", []
    for hours in (360, 3600):
        europe(path, hours)
        horizon = ("--start", "2017-01-01T00:00Z", "--hours", hours)
        process = command("rate", demo, "--weather", path, *horizon, "--workers", 1, "--out", folder / str(hours))
        print(f"{hours} hours, {path.stat().st_size / 1e9:.2f} GB: {process.seconds:.0f} s, {process.peak_mb:.0f} MB")
        peaks_mb.append(process.peak_mb)
    return peaks_mb[1] < 1.3 * peaks_mb[0]


if __name__ == "__main__":
    parts = {"berlin": berlin, "memory": memory}
    with tempfile.TemporaryDirectory() as scratch:
        outcomes = [parts[name](Path(scratch)) for name in sys.argv[1:] or parts]
    sys.exit(not all(outcomes))
